// Loaded with LD_PRELOAD, this delays each fsync and fdatasync of a process by the number of
// milliseconds in the file that SLOW_SYNC_FILE names. Without that file nothing is delayed.

#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static double now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static double delay_ms(void) {
    const char *path = getenv("SLOW_SYNC_FILE");
    FILE *file = path ? fopen(path, "re") : NULL;
    if (!file) return 0;
    double delay;
    if (fscanf(file, "%lf", &delay) != 1) delay = 0;
    fclose(file);
    return delay;
}

// The file is read again and again, so that a stall can be ended while a sync is in it.
static void wait_out_the_delay(void) {
    double began = now_ms(), left;
    while ((left = delay_ms() - (now_ms() - began)) > 0) {
        usleep(1000 * (left < 50 ? left : 50));
    }
}

int fsync(int descriptor) {
    wait_out_the_delay();
    return syscall(SYS_fsync, descriptor);
}

int fdatasync(int descriptor) {
    wait_out_the_delay();
    return syscall(SYS_fdatasync, descriptor);
}
