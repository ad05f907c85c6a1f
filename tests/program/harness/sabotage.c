// Preloaded into a node, this lets a test move its wall clock and break its disk.
// The settings are in the file that SABOTAGE names, and take effect as soon as they are written.

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static volatile struct {
    int64_t clock_offset_seconds;
    int64_t sync_error;
    int64_t sync_stalled;
} *settings;

__attribute__((constructor)) static void map_settings(void) {
    int file = open(getenv("SABOTAGE"), O_RDONLY);
    settings = mmap(NULL, sizeof *settings, PROT_READ, MAP_SHARED, file, 0);
    close(file);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = syscall(SYS_clock_gettime, clock, time);
    if (result == 0 && clock == CLOCK_REALTIME && settings) {
        time->tv_sec += settings->clock_offset_seconds;
    }
    return result;
}

static int sync_file(long call, int file) {
    while (settings->sync_stalled) {
        usleep(10000);
    }
    if (settings->sync_error) {
        errno = settings->sync_error;
        return -1;
    }
    return syscall(call, file);
}

int fsync(int file) { return sync_file(SYS_fsync, file); }

int fdatasync(int file) { return sync_file(SYS_fdatasync, file); }
