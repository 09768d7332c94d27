dnl Finds dependencies and install paths, and writes them to config.mk for the Makefile.
AC_INIT([rmq], [0.1.0])
AC_CONFIG_SRCDIR([common/base/slice.h])
: ${CFLAGS="-O2 -g"}
AC_PROG_CC
AC_PATH_TOOL([PKG_CONFIG], [pkg-config])
AS_IF([test -z "$PKG_CONFIG"], [AC_MSG_ERROR([pkg-config is missing; scripts/deps installs what the build needs])])

dnl RMQ_LIBRARY(NAME, IF-MISSING)
AC_DEFUN([RMQ_LIBRARY], [
    AC_MSG_CHECKING([for $1])
    AS_IF([$PKG_CONFIG --exists $1],
          [AC_MSG_RESULT([yes]); PACKAGES="$PACKAGES $1"],
          [AC_MSG_RESULT([no]); $2])])

m4_foreach_w([name], [libevent_core libevent_extra libevent_openssl jansson openssl zlib liblz4 libzstd yaml-0.1], [
    RMQ_LIBRARY(name, [AC_MSG_ERROR([name is missing; scripts/deps installs what the build needs])])])

CRC32=ISAL
RMQ_LIBRARY([libisal], [CRC32=LIBDEFLATE])
AS_IF([test $CRC32 = LIBDEFLATE], [RMQ_LIBRARY([libdeflate], [CRC32=ZLIB])])

AC_SUBST([CRC32])
AC_SUBST([PACKAGES])
AC_SUBST([PACKAGE_CFLAGS], [`$PKG_CONFIG --cflags $PACKAGES`])
AC_SUBST([PACKAGE_LIBS], [`$PKG_CONFIG --libs $PACKAGES`])
AC_CONFIG_FILES([config.mk])
AC_OUTPUT
