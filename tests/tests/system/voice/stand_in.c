/* Stands in for any of the three AMR libraries. It passes each call on to the real library in the
 * folder REAL, with the fault that the environment variable FAULT names.
 *
 * Built with -DHOST it is preloaded, and makes the agent a program with handlers of its own. */
#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static void leave_mark(const char *name) { close(open(name, O_CREAT | O_WRONLY, 0600)); }

#ifdef HOST

static pid_t host;

static void on_end(void) {
    if (getpid() != host) leave_mark("handler-ran-in-child");
}

static void on_crash(int signal) {
    on_end();
    _exit(signal);
}

static void on_child(int signal) {
    while (waitpid(-1, NULL, WNOHANG) > 0) continue;
}

__attribute__((constructor)) static void start(void) {
    host = getpid();
    atexit(on_end);
    signal(SIGABRT, on_crash);
    signal(SIGSEGV, on_crash);
    signal(SIGCHLD, getenv("IGNORES_CHILDREN") ? SIG_IGN : on_child);
}

#else

static int is(const char *fault) { return strcmp(getenv("FAULT"), fault) == 0; }

/* The faults "PLACE-crashes", "PLACE-aborts", "PLACE-exits" and "PLACE-hangs". */
static void fail_in(const char *place) {
    if (strncmp(getenv("FAULT"), place, strlen(place)) != 0) return;
    const char *how = getenv("FAULT") + strlen(place);
    if (!strcmp(how, "-crashes")) *(volatile int *)0 = 0;
    if (!strcmp(how, "-aborts")) abort();
    if (!strcmp(how, "-exits")) exit(0);
    while (!strcmp(how, "-hangs")) pause();
}

__attribute__((constructor)) static void start(void) {
    fail_in("constructor");
    /* The parent's descriptors must be closed in a trial. */
    if (is("seeks-descriptors") && write(1, "?", 1) == 1) leave_mark("descriptor-was-open");
    if (is("seeks-descriptors")) abort();
}

__attribute__((destructor)) static void stop(void) { fail_in("destructor"); }

static void *real(const char *library, const char *name) {
    return dlsym(dlopen(library, RTLD_NOW), name);
}

/* A trial has fewer than 40 frames, so the mark shows that a call has used the function. */
static void count(int *frames, const char *name) {
    fail_in("frame");
    if (++*frames == 20) fail_in("later-frame");
    if (*frames == 50) leave_mark(name);
}

static void spoil(void *output, size_t length) {
    for (size_t at = 0; is("garbage") && at < length; at++) ((char *)output)[at] = rand();
}

#define STATE(library, init, exit)                                                                \
    void *init(int dtx) {                                                                         \
        return is("null") ? NULL : ((void *(*)(int))real(REAL library, #init))(dtx);              \
    }                                                                                             \
    void exit(void *state) { ((void (*)(void *))real(REAL library, #exit))(state); }

#define ENCODER(library, name, samples)                                                           \
    int name(void *state, int mode, short *in, unsigned char *out, int last) {                    \
        static int frames;                                                                        \
        count(&frames, #name);                                                                    \
        for (int at = 0; at < samples; at++)                                                      \
            in[at] = is("silence") ? 0 : is("harmless") ? in[at] & ~15 : in[at];                  \
        int length = ((typeof(name) *)real(REAL library, #name))(state, mode, in, out, last);     \
        spoil(out + 1, length - 1);                                                               \
        return is("short") ? length - 1 : is("long") ? 100000 : length;                           \
    }

#define DECODER(library, name, samples)                                                           \
    void name(void *state, const unsigned char *in, short *out, int is_bad) {                     \
        static int frames;                                                                        \
        short audio[2 * samples] = {0};                                                           \
        count(&frames, #name);                                                                    \
        ((typeof(name) *)real(REAL library, #name))(state, in, audio, is_bad);                    \
        for (int at = 0; at < samples; at++)                                                      \
            audio[at] = is("silence") ? 0 : is("harmless") ? audio[at] & ~15 : audio[at];         \
        spoil(audio, 2 * samples);                                                                \
        memcpy(out, audio, 2 * (is("short") ? samples - 8 : is("long") ? 2 * samples : samples)); \
    }

STATE("/libvo-amrwbenc.so.0", E_IF_init, E_IF_exit)
STATE("/libopencore-amrwb.so.0", D_IF_init, D_IF_exit)
STATE("/libopencore-amrnb.so.0", Encoder_Interface_init, Encoder_Interface_exit)
STATE("/libopencore-amrnb.so.0", Decoder_Interface_init, Decoder_Interface_exit)
#ifndef INCOMPLETE
ENCODER("/libvo-amrwbenc.so.0", E_IF_encode, 320)
DECODER("/libopencore-amrwb.so.0", D_IF_decode, 320)
ENCODER("/libopencore-amrnb.so.0", Encoder_Interface_Encode, 160)
DECODER("/libopencore-amrnb.so.0", Decoder_Interface_Decode, 160)
#endif

#ifdef NEEDY
void absent(void);
void needs_what_is_absent(void) { absent(); }
#endif

#endif
