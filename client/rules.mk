# librmq, its examples and its test programs.

# Raise it only with a change that breaks programs already built, which rmq.h promises not to make.
LIBRARY_ABI := 0
LIBRARY_ARCHIVES := $(call archives,$(folders_client))
LIBRARY_OBJECTS := $(call objects,client)
LIBRARY_FILES := $(addprefix $(BUILD)/,librmq.so.$(VERSION) librmq.so.$(LIBRARY_ABI) librmq.so librmq.a)
LIBRARY_PACKAGES := $(filter libevent_core libevent_extra jansson openssl zlib liblz4 libzstd libisal libdeflate,$(PACKAGES))
LIBRARY_USERS := $(patsubst %.c,$(BUILD)/%,$(wildcard examples/*.c tests/bench/*.c))
LIBRARY_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/library/*_test.c))
WRAPPED_CALLS := malloc calloc realloc reallocarray strdup strndup
OBJCOPY ?= objcopy

.PHONY: library library-tests install-library
all: library
install: install-library
library: $(LIBRARY_FILES)
library-tests: $(LIBRARY_TESTS) $(BUILD)/tests/library/allocations
unit-programs check: library-tests

$(BUILD)/librmq.so.$(VERSION): $(LIBRARY_OBJECTS) $(LIBRARY_ARCHIVES) client/exports.map
	@echo LINK $@
	@$(LINK) -shared -Wl,-soname,librmq.so.$(LIBRARY_ABI),--version-script=client/exports.map \
		$(if $(SANITIZE),,-z defs) -o $@ $(filter %.o %.a,$^) $(PACKAGE_LIBS) -lm

$(BUILD)/librmq.so.$(LIBRARY_ABI) $(BUILD)/librmq.so: $(BUILD)/librmq.so.$(VERSION)
	@ln -sf $(<F) $@

# One object whose inner names are local, so that they cannot collide with a program's own.
$(BUILD)/librmq.a: $(LIBRARY_OBJECTS) $(LIBRARY_ARCHIVES)
	@echo LINK $@
	@$(CC) -r -nostdlib -Wl,--gc-sections,--gc-keep-exported -o $(BUILD)/obj/rmq.o $^
	@$(OBJCOPY) --wildcard --keep-global-symbol='rmq_*' $(BUILD)/obj/rmq.o
	@rm -f $@ && $(AR) rcs $@ $(BUILD)/obj/rmq.o

# Written at each installation, since prefix may be given only then.
install-library: library
	install -d $(DESTDIR)$(includedir) $(DESTDIR)$(libdir)/pkgconfig
	install -m 644 client/rmq.h $(DESTDIR)$(includedir)
	install -m 644 $(BUILD)/librmq.so.$(VERSION) $(BUILD)/librmq.a $(DESTDIR)$(libdir)
	ln -sf librmq.so.$(VERSION) $(DESTDIR)$(libdir)/librmq.so.$(LIBRARY_ABI)
	ln -sf librmq.so.$(LIBRARY_ABI) $(DESTDIR)$(libdir)/librmq.so
	sed -e 's|@prefix@|$(prefix)|; s|@libdir@|$(libdir:$(prefix)/%=$${prefix}/%)|' \
		-e 's|@includedir@|$(includedir:$(prefix)/%=$${prefix}/%)|; s|@version@|$(VERSION)|' \
		-e 's|@packages@|$(LIBRARY_PACKAGES)|' client/rmq.pc.in >$(DESTDIR)$(libdir)/pkgconfig/rmq.pc
	chmod 644 $(DESTDIR)$(libdir)/pkgconfig/rmq.pc

$(LIBRARY_USERS): $(BUILD)/%: $(BUILD)/obj/%.o $(BUILD)/librmq.a
	@mkdir -p $(@D)
	@echo LINK $@
	@$(LINK) -o $@ $^ $(PACKAGE_LIBS) -lm

$(BUILD)/obj/examples/%.o print-flags: LANGUAGE += -Iclient

# The wrapped allocator lets a test make any one allocation fail.
$(LIBRARY_TESTS): $(BUILD)/%: $(BUILD)/obj/%.o $(BUILD)/obj/tests/library/support.o $(BUILD)/librmq.a
	@mkdir -p $(@D)
	@echo LINK $@
	@$(LINK) $(WRAPPED_CALLS:%=-Wl,--wrap=%) \
		-o $@ $^ $(PACKAGE_LIBS) -lm

$(BUILD)/tests/library/allocations: $(BUILD)/obj/tests/library/allocations.o $(LIBRARY_ARCHIVES)
	@mkdir -p $(@D)
	@echo LINK $@
	@$(LINK) -o $@ $^ $(PACKAGE_LIBS) -lm
