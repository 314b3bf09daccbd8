// Calls and ends while nobody reads its logs. Its argument is the configuration file.

#define _POSIX_C_SOURCE 200809L
#include <fcntl.h>
#include <unistd.h>

#include <ecall.h>

int main(int argc, char **argv)
{
    // Standard error becomes a pipe that is full.
    int ends[2];
    if (argc != 2 || pipe(ends) != 0 || dup2(ends[1], 2) != 2 || fcntl(2, F_SETFL, O_NONBLOCK) != 0)
        return 2;
    while (write(2, "full", 4) > 0)
        continue;
    fcntl(2, F_SETFL, 0);

    ecall_agent *agent;
    if (ecall_set_log(ECALL_LOG_TRACE, NULL, NULL) != ECALL_OK
        || ecall_agent_start_file(argv[1], NULL, 0, &agent) != ECALL_OK
        || ecall_agent_trigger(agent, ECALL_KIND_AUTOMATIC) != ECALL_OK)
        return 1;
    for (int has_ended = 0; !has_ended;) {
        ecall_event *event;
        if (ecall_agent_next_event(agent, -1, &event) != ECALL_OK)
            return 1;
        has_ended = ecall_event_get_type(event) == ECALL_EVENT_ENDED;
        ecall_event_free(event);
    }
    ecall_agent_free(agent);
    return ecall_set_log(ECALL_LOG_OFF, NULL, NULL) != ECALL_OK;
}
