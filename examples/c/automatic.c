// Places one automatic eCall from C, and prints what happens.
//
//     cc automatic.c $(pkg-config --cflags --libs ecall) -o automatic

#include <stdio.h>
#include <string.h>

#include <ecall.h>

static int ok(ecall_result result)
{
    if (result != ECALL_OK)
        fprintf(stderr, "error: %s\n", ecall_last_error());
    return result == ECALL_OK;
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fprintf(stderr, "usage: automatic CONFIG\n");
        return 2;
    }
    ecall_agent *agent;
    if (!ok(ecall_agent_start_file(argv[1], NULL, 0, &agent)))
        return 2;
    ok(ecall_set_log(ECALL_LOG_WARN, NULL, NULL));

    // Bad data is reported, but must not cost the call.
    ok(ecall_agent_set_occupants(agent, 2));
    ok(ecall_agent_set_euro_ncap(agent, ECALL_IMPACT_FRONT, ECALL_UNKNOWN, 125, -45, 10));
    int calling = ok(ecall_agent_trigger(agent, ECALL_KIND_AUTOMATIC));

    int delivered = 0;
    ecall_event *event;
    while (calling && ok(ecall_agent_next_event(agent, -1, &event))) {
        puts(ecall_event_text(event));
        if (ecall_event_get_type(event) == ECALL_EVENT_ENDED) {
            delivered = strcmp(ecall_event_field(event, "msd_delivered"), "true") == 0;
            calling = 0;
        }
        ecall_event_free(event);
    }

    // A vehicle would keep the agent running, so that the PSAP can call back.
    ecall_agent_free(agent);
    ecall_set_log(ECALL_LOG_OFF, NULL, NULL);
    return delivered ? 0 : 1;
}
