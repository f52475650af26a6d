// Runs a program with 1 ms added to each of its metadata calls, as on a network mount. Linux only.
//
// A seccomp filter hands those calls to this process, whose threads hold each back and then let it go on.

#define _GNU_SOURCE
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define THREADS 48
#define HOLD(call) \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF)

static int listener;
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;

static void *delay_calls(void *unused) {
    prctl(PR_SET_TIMERSLACK, 1);
    for (;;) {
        struct seccomp_notif call = {0};
        // One thread listens at a time, or the kernel would wake them all for each call.
        pthread_mutex_lock(&turn);
        int fault = ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call);
        pthread_mutex_unlock(&turn);
        if (fault) continue;
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
        struct seccomp_notif_resp reply = {.id = call.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE};
        ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &reply);
    }
    return unused;
}

int main(int count, char **arguments) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        HOLD(SYS_openat), HOLD(SYS_newfstatat), HOLD(SYS_statx), HOLD(SYS_fstat), HOLD(SYS_getdents64),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof filter / sizeof *filter, filter};
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    listener = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, &program);
    if (count < 2 || listener < 0) return perror("slow_metadata PROGRAM..."), 1;

    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execv(arguments[1], arguments + 1);
        return perror(arguments[1]), 127;
    }
    for (int number = 0; number < THREADS; number++) pthread_create(&(pthread_t){0}, NULL, delay_calls, NULL);
    int status = 0;
    while (waitpid(child, &status, 0) < 0 && errno == EINTR) continue;
    _exit(WEXITSTATUS(status));
}
