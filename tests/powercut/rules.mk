# The power-cut simulator: the real store, with the linker turning its system calls to a simulated disk.
POWERCUT_CALLS := open __open_2 close read __read_chk write pread __pread_chk pwrite preadv2 ftruncate fallocate \
	fdatasync fsync syncfs msync mmap munmap madvise mincore posix_fadvise stat fstat statfs mkdir rmdir unlink \
	rename link fchmod fcntl opendir readdir closedir syscall clock_gettime

$(BUILD)/powercut: $(call objects,tests/powercut) $(BUILD)/obj/tests/powercut/main.o $(call archives,$(folders_store))
	@echo LINK $@
	@$(LINK) $(POWERCUT_CALLS:%=-Wl,--wrap=%) -o $@ $^ $(PACKAGE_LIBS) -lm

unit-programs: $(BUILD)/powercut
unit: $(BUILD)/powercut.run
