# make                      the programs and the library, in build/
# make check                unit and system tests
# make SANITIZE=address     the same under ASan and UBSan, in build/address/; SANITIZE=thread for TSan
# make fuzz                 the libFuzzer targets, in build/fuzz/
# make CONFIGURE_FLAGS=...  arguments for configure, on the first run

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.SECONDARY:
MAKEFLAGS += --no-builtin-rules

ifneq ($(MAKECMDGOALS),clean)
include build/config.mk
endif

BUILD := build$(SANITIZE:%=/%)

WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wvla $(if $(WERROR),-Werror)
LANGUAGE := -std=c17 -D_GNU_SOURCE -I. $(PACKAGE_CFLAGS)

mode_ := -fstack-protector-strong -fstack-clash-protection -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2
mode_address := -O1 -g1 -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all
mode_thread := -O1 -g1 -fsanitize=thread
mode_fuzz := $(mode_address) -fsanitize=fuzzer-no-link
ifeq ($(origin mode_$(SANITIZE)),undefined)
$(error SANITIZE=$(SANITIZE) is unknown; use address or thread)
endif
ifeq ($(SANITIZE),fuzz)
override CC := clang
endif

COMPILE = $(CC) $(LANGUAGE) $(WARNINGS) -pthread -fPIC -fvisibility=hidden -ffunction-sections -fdata-sections \
	$(CPPFLAGS) $(CFLAGS) $(mode_$(SANITIZE))
LINK = $(CC) -pthread $(CFLAGS) $(mode_$(SANITIZE)) -Wl,-z,relro,-z,now,--as-needed,--gc-sections $(LDFLAGS)

find_files = $(sort $(shell find $1 -name '$2' 2>/dev/null))
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(filter-out %/main.c,$(call find_files,$1,*.c)))
archives = $(patsubst %,$(BUILD)/obj/%.a,$1)

# Each folder is an archive, linked with only the folders that it may include.
folders_common := common
folders_remoting := remoting common
folders_store := store common
folders_namesrv := namesrv remoting common
folders_client := client remoting common
folders_broker := broker namesrv store remoting common
folders_admin := admin client store remoting common

PROGRAMS := $(patsubst %/main.c,$(BUILD)/rmq-%,$(wildcard */main.c))
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(call find_files,tests/unit,test_*.c))
FUZZ_TARGETS := $(patsubst tests/fuzz/%.c,build/fuzz/%,$(call find_files,tests/fuzz,fuzz_*.c))

.PHONY: all check unit unit-programs fuzz clean print-flags
all: $(PROGRAMS)

build/config.mk: configure.ac config.mk.in
	@mkdir -p build
	autoconf -o build/configure
	cd build && ./configure --quiet --srcdir=.. $(CONFIGURE_FLAGS)
	@rm -rf autom4te.cache

$(BUILD)/obj/%.o: %.c build/config.mk
	@mkdir -p $(@D)
	@echo CC $<
	@$(COMPILE) -MMD -MP -c -o $@ $<

$(BUILD)/obj/common/base/version.o: CPPFLAGS += -DRMQ_VERSION='"$(VERSION)"'

.SECONDEXPANSION:
# The folders are prerequisites too, so that a removed source leaves the archive.
$(BUILD)/obj/%.a: $$(call objects,$$*) $$(shell find $$* -type d 2>/dev/null)
	@mkdir -p $(@D) && rm -f $@ && $(AR) rcsT $@ $(filter %.o,$^)

$(BUILD)/rmq-%: $(BUILD)/obj/%/main.o $$(call archives,$$(folders_$$*))
	@echo LINK $@
	@$(LINK) -pie -o $@ $^ $(PACKAGE_LIBS) -lm

# tests/unit/FOLDER/test_NAME.c tests FOLDER, and is linked with the other sources beside it.
test_folder = $(firstword $(subst /, ,$1))
test_support = $(patsubst %.c,$(BUILD)/obj/%.o,$(filter-out $1test_%,$(wildcard $1*.c)))
$(BUILD)/tests/unit/%: $(BUILD)/obj/tests/unit/%.o $(BUILD)/obj/tests/unit/unit.o \
		$$(call test_support,tests/unit/$$(dir $$*)) $$(call archives,$$(folders_$$(call test_folder,$$*)))
	@mkdir -p $(@D)
	@echo LINK $@
	@$(LINK) -o $@ $^ $(PACKAGE_LIBS) $(shell $(PKG_CONFIG) --libs check) -lm

unit-programs: $(UNIT_TESTS)
unit: $(UNIT_TESTS:=.run)
%.run: %
	@$<

check: all unit
	RMQ_BUILD=$(BUILD) $(firstword $(wildcard /usr/bin/python3) python3) -m pytest tests/system

ifeq ($(SANITIZE),fuzz)
fuzz: $(FUZZ_TARGETS)
# A target that includes librmq's headers is linked with the library, any other with the broker.
fuzzed_folder = $(if $(shell grep -l 'include "client/' tests/fuzz/fuzz_$1.c),client,broker)
build/fuzz/fuzz_%: $(BUILD)/obj/tests/fuzz/fuzz_%.o $$(call archives,$$(folders_$$(call fuzzed_folder,$$*)))
	@echo LINK $@
	@$(LINK) -fsanitize=fuzzer -o $@ $^ $(PACKAGE_LIBS) -lm
else
fuzz:
	@$(MAKE) --no-print-directory SANITIZE=fuzz fuzz
endif

# For linters.
print-flags:
	@echo $(LANGUAGE) $(WARNINGS) -DRMQ_VERSION=\\\"$(VERSION)\\\"

clean:
	rm -rf build

# Rules that belong to one folder: the library, the examples, installation.
include $(wildcard */rules.mk tests/*/rules.mk)
-include $(call find_files,$(BUILD)/obj,*.d)
