/* A disk that goes wrong, for kills.rs. It is loaded with LD_PRELOAD and touches only the draft of
 * the record.
 *
 * DISK_FAULT is "KIND DRAFT BYTES". The fault begins with that draft, counted from 1, and lasts:
 *
 *   torn    BYTES are written, and then the process is killed
 *   cut     the draft is flushed, and the process is killed before the rename
 *   full    BYTES are written, and then the write fails with ENOSPC
 *   flush   fsync fails with EIO
 *   rename  rename fails with EIO
 *
 * Each time that it strikes, "disk fault" goes to standard error. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static char kind[8];
static unsigned first_draft, drafts;
static size_t bytes;

__attribute__((constructor)) static void read_plan(void) {
    const char *plan = getenv("DISK_FAULT");
    if (!plan || sscanf(plan, "%7s %u %zu", kind, &first_draft, &bytes) != 3) abort();
}

static int is_draft(int descriptor) {
    char link[32], path[4096] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    return readlink(link, path, sizeof path - 1) > 0 && strstr(path, "incident.state.new");
}

static int strikes(const char *wanted) {
    static const char line[] = "disk fault\n";
    if (strcmp(kind, wanted) != 0 || drafts < first_draft) return 0;
    syscall(SYS_write, STDERR_FILENO, line, sizeof line - 1);
    return 1;
}

static int fail(int error) {
    errno = error;
    return -1;
}

ssize_t write(int descriptor, const void *data, size_t length) {
    if (is_draft(descriptor)) {
        drafts++;
        int is_torn = strikes("torn");
        if (is_torn || strikes("full")) {
            syscall(SYS_write, descriptor, data, bytes % length);
            if (is_torn) raise(SIGKILL);
            return fail(ENOSPC);
        }
    }
    return syscall(SYS_write, descriptor, data, length);
}

int fsync(int descriptor) {
    if (is_draft(descriptor) && strikes("flush")) return fail(EIO);
    return syscall(SYS_fsync, descriptor);
}

int rename(const char *from, const char *to) {
    if (strstr(from, "incident.state.new")) {
        if (strikes("cut")) raise(SIGKILL);
        if (strikes("rename")) return fail(EIO);
    }
    return renameat(AT_FDCWD, from, AT_FDCWD, to);
}
