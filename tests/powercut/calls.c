/* The system calls of the code under test, served from the simulated disk and clock. rules.mk lists them. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/uio.h>
#include <time.h>

#include "common/base/memory.h"
#include "tests/powercut/disk.h"

#define CALL(type, name, parameters) \
    type __wrap_##name parameters;   \
    type __wrap_##name parameters

enum {
    FIRST_FD = 1000
};

static struct open_file {
    struct node *node;
    size_t position;
    char path[128];
} files[64];

static int fail(int number)
{
    errno = number;
    return -1;
}

static void tick(void)
{
    if (machine_tick())
        machine_strike();
}

/* The folder that holds `path`, and its last name. NULL if a folder on the way is missing. */
static struct node *parent_of(const char *path, struct name *name)
{
    struct node *folder = machine.world.nodes[0];
    *name = (struct name){.node = 0};
    struct slice rest = slice_of(path);
    for (struct slice part; take_until(&rest, '/', &part);) {
        if (part.len == 0)
            continue;
        if (name->node == NO_NODE)
            return NULL;
        folder = machine.world.nodes[name->node];
        ASSERT(part.len < sizeof name->text);
        *put_slice((uint8_t *)name->text, part) = '\0';
        name->node = folder_find(folder, name->text);
    }
    return folder;
}

static struct node *node_of(const char *path)
{
    struct name name;
    return parent_of(path, &name) && name.node != NO_NODE ? machine.world.nodes[name.node] : NULL;
}

static struct open_file *file_of(int fd)
{
    ASSERT(fd >= FIRST_FD && fd < FIRST_FD + (int)ARRAY_LEN(files) && files[fd - FIRST_FD].node);
    return &files[fd - FIRST_FD];
}

static int create(const char *path, bool is_folder)
{
    struct name name;
    struct node *folder = parent_of(path, &name);
    if (!folder || name.node != NO_NODE)
        return fail(folder ? EEXIST : ENOENT);
    if (machine.is_full && is_folder)
        return fail(ENOSPC);
    tick();
    folder_change(folder, name.text, node_create(is_folder), NULL);
    return 0;
}

CALL(int, open, (const char *path, int flags, ...))
{
    if ((flags & O_CREAT) && create(path, false) != 0 && (errno != EEXIST || (flags & O_EXCL)))
        return -1;
    struct node *node = node_of(path);
    if (!node)
        return fail(ENOENT);
    if (flags & O_TRUNC)
        node_resize(node, 0);
    size_t free_slot = 0;
    while (files[free_slot].node)
        ASSERT(++free_slot < ARRAY_LEN(files));
    files[free_slot] = (struct open_file){.node = node};
    *put_slice((uint8_t *)files[free_slot].path, slice_of(path)) = '\0';
    return FIRST_FD + (int)free_slot;
}

CALL(int, __open_2, (const char *path, int flags))
{
    return __wrap_open(path, flags);
}

CALL(int, close, (int fd))
{
    file_of(fd)->node = NULL;
    return 0;
}

CALL(ssize_t, pread, (int fd, void *out, size_t bytes, off_t position))
{
    const struct node *node = file_of(fd)->node;
    if ((size_t)position >= node->size)
        return 0;
    bytes = MIN(bytes, node->size - (size_t)position);
    memcpy(out, node->data + position, bytes);
    return (ssize_t)bytes;
}

CALL(ssize_t, read, (int fd, void *out, size_t bytes))
{
    ssize_t got = __wrap_pread(fd, out, bytes, (off_t)file_of(fd)->position);
    file_of(fd)->position += (size_t)got;
    return got;
}

CALL(ssize_t, pwrite, (int fd, const void *data, size_t bytes, off_t position))
{
    struct open_file *file = file_of(fd);
    /* The log's space is reserved, which only a copy-on-write file system fails to honour. */
    bool is_refused = machine.is_full && chance(strstr(file->path, "commitlog") ? 3 : 70), strikes = machine_tick();
    if (strikes || is_refused)
        node_write(file->node, (size_t)position, (struct slice){data, random_below(bytes + 1)});
    if (strikes)
        machine_strike();
    if (is_refused)
        return fail(ENOSPC);
    node_write(file->node, (size_t)position, (struct slice){data, bytes});
    return (ssize_t)bytes;
}

CALL(ssize_t, write, (int fd, const void *data, size_t bytes))
{
    ssize_t put = __wrap_pwrite(fd, data, bytes, (off_t)file_of(fd)->position);
    file_of(fd)->position += (size_t)MAX(put, 0);
    return put;
}

CALL(int, ftruncate, (int fd, off_t size))
{
    tick();
    node_resize(file_of(fd)->node, (size_t)size);
    return 0;
}

CALL(int, fallocate, (int fd, int mode, off_t position, off_t bytes))
{
    struct node *node = file_of(fd)->node;
    tick();
    if (!(mode & FALLOC_FL_PUNCH_HOLE))
        return machine.is_full ? fail(ENOSPC) : 0;
    if ((size_t)position < node->size)
        node_write(node, (size_t)position, (struct slice){NULL, MIN((size_t)bytes, node->size - (size_t)position)});
    return 0;
}

static int sync_range(const struct open_file *file, size_t from, size_t to)
{
    tick();
    if (chance(machine.sync_failure_percent)) {
        node_fail_sync(file->node);
        return fail(EIO);
    }
    if (!machine.ignored_syncs || fnmatch(machine.ignored_syncs, file->path, FNM_PATHNAME) != 0)
        node_sync(file->node, from, to);
    if (machine.during_sync)
        machine.during_sync();
    tick();
    return 0;
}

CALL(int, fsync, (int fd))
{
    return sync_range(file_of(fd), 0, SIZE_MAX);
}

CALL(int, fdatasync, (int fd))
{
    return __wrap_fsync(fd);
}

CALL(int, syncfs, (int fd))
{
    (void)fd;
    tick();
    for (size_t i = 0; i < machine.world.count; i++)
        node_sync(machine.world.nodes[i], 0, SIZE_MAX);
    return 0;
}

static const struct open_file *mapping_of(const void *address)
{
    for (size_t i = 0; i < ARRAY_LEN(files); i++) {
        if (files[i].node && (uintptr_t)address - (uintptr_t)files[i].node->data < files[i].node->capacity)
            return &files[i];
    }
    return NULL;
}

CALL(int, msync, (void *address, size_t bytes, int flags))
{
    (void)flags;
    const struct open_file *file = mapping_of(address);
    ASSERT(file);
    size_t from = (size_t)((uint8_t *)address - file->node->data);
    return sync_range(file, from, from + bytes);
}

CALL(void *, mmap, (void *address, size_t bytes, int protection, int flags, int fd, off_t position))
{
    (void)address, (void)protection, (void)position;
    if (flags & MAP_ANONYMOUS)
        return must_alloc(bytes);
    node_reserve(file_of(fd)->node, bytes);
    return file_of(fd)->node->data;
}

CALL(int, munmap, (void *address, size_t bytes))
{
    (void)bytes;
    if (!mapping_of(address))
        free(address);
    return 0;
}

CALL(int, mincore, (void *address, size_t bytes, unsigned char *present))
{
    (void)address;
    memset(present, chance(80), bytes / 4096 + 1);
    return 0;
}

static int describe(const struct node *node, struct stat *out)
{
    if (!node)
        return fail(ENOENT);
    *out = (struct stat){.st_mode = node->is_folder ? S_IFDIR : S_IFREG,
                         .st_size = (off_t)node->size,
                         .st_nlink = (nlink_t)node->links,
                         .st_mtim = {node->modified_ms / 1000, node->modified_ms % 1000 * 1000000}};
    return 0;
}

CALL(int, stat, (const char *path, struct stat *out))
{
    return describe(node_of(path), out);
}

CALL(int, fstat, (int fd, struct stat *out))
{
    return describe(file_of(fd)->node, out);
}

CALL(int, statfs, (const char *path, struct statfs *out))
{
    (void)path;
    *out =
        (struct statfs){.f_type = EXT4_SUPER_MAGIC, .f_frsize = 4096, .f_blocks = 100, .f_bfree = 90, .f_bavail = 90};
    return 0;
}

CALL(int, mkdir, (const char *path, mode_t mode))
{
    (void)mode;
    return create(path, true);
}

CALL(int, unlink, (const char *path))
{
    struct name name;
    struct node *folder = parent_of(path, &name);
    if (!folder || name.node == NO_NODE)
        return fail(ENOENT);
    if (machine.world.nodes[name.node]->names.count)
        return fail(ENOTEMPTY);
    tick();
    folder_change(folder, NULL, NO_NODE, name.text);
    return 0;
}

CALL(int, rmdir, (const char *path))
{
    return __wrap_unlink(path);
}

static int add_name(const char *from, const char *to, bool keeps_old)
{
    struct name old, added;
    struct node *folder = parent_of(from, &old);
    if (!folder || old.node == NO_NODE)
        return fail(ENOENT);
    ASSERT(parent_of(to, &added) == folder);
    tick();
    folder_change(folder, added.text, old.node, keeps_old ? NULL : old.text);
    return 0;
}

CALL(int, rename, (const char *from, const char *to))
{
    return add_name(from, to, false);
}

CALL(int, link, (const char *from, const char *to))
{
    return add_name(from, to, true);
}

struct listing {
    struct dirent entry;
    size_t left;
    struct name names[];
};

CALL(DIR *, opendir, (const char *path))
{
    const struct node *folder = node_of(path);
    errno = ENOENT;
    if (!folder)
        return NULL;
    size_t bytes = folder->names.count * sizeof(struct name);
    struct listing *listing = must_alloc(sizeof *listing + bytes);
    listing->left = folder->names.count;
    put_slice((uint8_t *)listing->names, (struct slice){(const uint8_t *)folder->names.items, bytes});
    return (DIR *)listing;
}

CALL(struct dirent *, readdir, (DIR * folder))
{
    struct listing *listing = (struct listing *)folder;
    if (listing->left == 0)
        return NULL;
    memcpy(listing->entry.d_name, listing->names[--listing->left].text, sizeof listing->names[0].text);
    return &listing->entry;
}

CALL(int, closedir, (DIR * folder))
{
    free(folder);
    return 0;
}

CALL(int, clock_gettime, (clockid_t clock, struct timespec *out))
{
    (void)clock;
    *out = (struct timespec){machine.now_ms / 1000, machine.now_ms % 1000 * 1000000};
    return 0;
}

#pragma GCC diagnostic ignored "-Wunused-parameter"

/* The fortified forms. */
// clang-format off
CALL(ssize_t, __read_chk, (int fd, void *out, size_t bytes, size_t room)) { return __wrap_read(fd, out, bytes); }
CALL(ssize_t, __pread_chk, (int fd, void *out, size_t bytes, off_t at, size_t room)) { return __wrap_pread(fd, out, bytes, at); }

/* Calls that change nothing that a power cut could lose. */
CALL(int, madvise, (void *address, size_t bytes, int advice)) { return 0; }
CALL(int, posix_fadvise, (int fd, off_t position, off_t bytes, int advice)) { return 0; }
CALL(int, fchmod, (int fd, mode_t mode)) { return 0; }
CALL(int, fcntl, (int fd, int command, ...)) { return 0; }
CALL(ssize_t, preadv2, (int fd, const struct iovec *parts, int count, off_t at, int flags)) { return fail(EAGAIN); }
CALL(long, syscall, (long number, ...)) { return fail(ENOSYS); }
// clang-format on
