/* A library to preload, which makes a good file system behave as a limited or a failing one.
 *
 * FAULTS holds words such as "fsync:folder:22" or "linkat:manifest.json:5:2". Each names a call, part
 * of the file's name (or "folder", for any folder), the error number, how many such calls
 * succeed first, and how many then fail, if not all. Error 0 is a kill, and error -1 a pause until
 * the file "go" exists. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

static struct fault {
    char call[32], name[64];
    int error, spared, count;
} faults[8];
static int fault_count;

__attribute__((constructor)) static void start(void)
{
    char *words = strdup(getenv("FAULTS"));
    for (char *word = strtok(words, " "); word; word = strtok(NULL, " ")) {
        struct fault *f = &faults[fault_count++];
        if (sscanf(word, "%31[^:]:%63[^:]:%d:%d:%d", f->call, f->name, &f->error, &f->spared,
                   &f->count) < 3)
            abort();
    }
    free(words);
    /* The program makes this call without libc. Refused, as NFS refuses it, it becomes a linkat. */
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_renameat2, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EINVAL),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof filter / sizeof *filter, filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program))
        abort();
}

static int fails(const char *call, const char *path)
{
    const char *slash = strrchr(path, '/');
    for (struct fault *f = faults; f < faults + fault_count; f++) {
        if (strcmp(f->call, call) || !strstr(slash ? slash : path, f->name) || f->spared-- > 0)
            continue;
        if (f->count > 0 && -f->spared > f->count)
            continue;
        if (f->error == 0)
            raise(SIGKILL);
        if (f->error > 0) {
            errno = f->error;
            return 1;
        }
        close(creat("paused", 0666));
        for (int waits = 0; access("go", F_OK) && waits < 60000; waits++)
            usleep(1000);
    }
    return 0;
}

static int fails_on(const char *call, int fd)
{
    char link[32], path[4096] = "";
    struct stat status;
    if (fstat(fd, &status) == 0 && S_ISDIR(status.st_mode))
        return fails(call, "folder");
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) > 0 && fails(call, path);
}

int open64(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    const int mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, int) : 0;
    va_end(rest);
    return fails("open", path) ? -1 : REAL(open64)(path, flags, mode);
}

ssize_t pread64(int fd, void *bytes, size_t count, off64_t offset)
{
    return fails_on("pread", fd) ? -1 : REAL(pread64)(fd, bytes, count, offset);
}

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t offset)
{
    return fails_on("pwrite", fd) ? -1 : REAL(pwrite64)(fd, bytes, count, offset);
}

int fsync(int fd)
{
    return fails_on("fsync", fd) ? -1 : REAL(fsync)(fd);
}

int fchmod(int fd, mode_t mode)
{
    return fails_on("fchmod", fd) ? -1 : REAL(fchmod)(fd, mode);
}

int fchown(int fd, uid_t owner, gid_t group)
{
    return fails_on("fchown", fd) ? -1 : REAL(fchown)(fd, owner, group);
}

int flock(int fd, int operation)
{
    if ((fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY && fails("flock", "read-only"))
        return -1;
    return fails_on("flock", fd) ? -1 : REAL(flock)(fd, operation);
}

int linkat(int from_folder, const char *from, int to_folder, const char *to, int flags)
{
    return fails("linkat", to) ? -1 : REAL(linkat)(from_folder, from, to_folder, to, flags);
}

int rename(const char *from, const char *to)
{
    return fails("rename", to) ? -1 : REAL(rename)(from, to);
}

int unlink(const char *path)
{
    return fails("unlink", path) ? -1 : REAL(unlink)(path);
}
