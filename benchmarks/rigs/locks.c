/* Preloaded, this gives every record lock the answer in LOCK_ERRNO without asking the kernel.
 * With 0 a process is granted all and sees none, like a host whose locks are its own. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

int fcntl(int descriptor, int request, ...) {
    va_list arguments;
    va_start(arguments, request);
    struct flock *lock = va_arg(arguments, struct flock *);
    va_end(arguments);
    if (request != F_GETLK && request != F_SETLK && request != F_SETLKW)
        return syscall(SYS_fcntl, descriptor, request, lock);
    if ((errno = atoi(getenv("LOCK_ERRNO"))))
        return -1;
    if (request == F_GETLK)
        lock->l_type = F_UNLCK;
    return 0;
}

int fcntl64(int descriptor, int request, ...) __attribute__((alias("fcntl")));
