// Drives a vehicle's eCall lamp and malfunction warning from C. Each line on standard input is a
// crash, and the lamps are printed when they change.
//
//     cc lamp.c $(pkg-config --cflags --libs ecall) -o lamp

#define _POSIX_C_SOURCE 200809L
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <ecall.h>

// Sets the lamps from the status that a state_changed event carries.
static void show(const ecall_event *event)
{
    static char shown[64];
    const char *state = ecall_event_field(event, "state");
    const char *lamp = strcmp(state, "calling") == 0     ? "blinking"
                       : strcmp(state, "connected") == 0 ? "on"
                                                         : "off";
    int has_fault = strcmp(ecall_event_field(event, "faults"), "[]") != 0;

    char line[sizeof shown];
    snprintf(line, sizeof line, "lamp %s, malfunction %s", lamp, has_fault ? "on" : "off");
    if (strcmp(line, shown) != 0) {
        puts(strcpy(shown, line));
        fflush(stdout);
    }
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        fprintf(stderr, "usage: lamp CONFIG [KEY=VALUE]...\n");
        return 2;
    }
    ecall_set_log(ECALL_LOG_WARN, NULL, NULL);
    ecall_agent *agent;
    const char *const *overrides = (const char *const *)argv + 2;
    if (ecall_agent_start_file(argv[1], overrides, (size_t)argc - 2, &agent) != ECALL_OK) {
        fprintf(stderr, "error: %s\n", ecall_last_error());
        return 2;
    }

    struct pollfd inputs[] = {{ecall_agent_event_fd(agent), POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
    for (;;) {
        if (poll(inputs, 2, -1) < 0)
            continue;
        if (inputs[1].revents) {
            char line[256];
            if (read(STDIN_FILENO, line, sizeof line) <= 0)
                break;
            if (ecall_agent_trigger(agent, ECALL_KIND_AUTOMATIC) != ECALL_OK)
                fprintf(stderr, "error: %s\n", ecall_last_error());
        }
        ecall_event *event;
        ecall_result result;
        while ((result = ecall_agent_next_event(agent, 0, &event)) == ECALL_OK) {
            if (ecall_event_get_type(event) == ECALL_EVENT_STATE_CHANGED)
                show(event);
            ecall_event_free(event);
        }
        if (result != ECALL_ERROR_TIMEOUT)
            break;
    }
    ecall_agent_free(agent);
    ecall_set_log(ECALL_LOG_OFF, NULL, NULL);
    return 0;
}
