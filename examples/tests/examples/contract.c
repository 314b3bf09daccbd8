// Holds the library to what ecall.h promises. Its argument overrides ims.pcscf.

#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <ecall.h>

#define CHECK(condition) \
    ((condition) ? (void)0 : (printf("line %d: %s\n", __LINE__, ecall_last_error()), exit(1)))
#define OK(call) CHECK((call) == ECALL_OK)
#define FAILS(call, code, words) CHECK((call) == (code) && strstr(ecall_last_error(), words))
#define REFUSED(call, words) FAILS(call, ECALL_ERROR_ARGUMENT, words)

static const char CONFIG[] =
    "vehicle = { vin = 'ECALLEXAMPLE02020', type = 'M1', propulsion = ['electric'] }\n"
    "sim = { imsi = '001010123456789', imei = '352099001761481' }\n"
    "ims = { security = 'giba' }\n"
    "agent = { state_dir = 'state' }\n";

static int readable(const ecall_agent *agent, int timeout_ms)
{
    struct pollfd descriptor = {ecall_agent_event_fd(agent), POLLIN, 0};
    return poll(&descriptor, 1, timeout_ms) == 1;
}

static ecall_event *await(const ecall_agent *agent, ecall_event_type type)
{
    for (;;) {
        ecall_event *event;
        CHECK(readable(agent, 50000));
        OK(ecall_agent_next_event(agent, 0, &event));
        CHECK(ecall_event_get_type(event) != ECALL_EVENT_OTHER);
        if (ecall_event_get_type(event) == type)
            return event;
        ecall_event_free(event);
    }
}

static void count_message(void *count, int32_t level, const char *message)
{
    CHECK(level >= ECALL_LOG_ERROR && level <= ECALL_LOG_TRACE && *message);
    CHECK(!strchr(message, '\x1b'));
    REFUSED(ecall_set_log(ECALL_LOG_OFF, NULL, NULL), "callback");
    ++*(int *)count;
}

static void *read_to_the_end(void *agent)
{
    ecall_event *event;
    ecall_result result;
    while ((result = ecall_agent_next_event(agent, -1, &event)) == ECALL_OK)
        ecall_event_free(event);
    CHECK(result == ECALL_ERROR_STOPPED && !event);
    return NULL;
}

static void bad_starts(const char *pcscf)
{
    ecall_agent *agent;
    const char *misspelt[] = {pcscf, "ims.transprt=tcp"}, *holed[] = {pcscf, NULL};
    REFUSED(ecall_agent_start_file(NULL, NULL, 0, &agent), "path is NULL");
    REFUSED(ecall_agent_start_text("a\xff", NULL, 0, &agent), "toml is not UTF-8 at byte 1");
    REFUSED(ecall_agent_start_text(CONFIG, NULL, 1, &agent), "overrides is NULL");
    REFUSED(ecall_agent_start_text(CONFIG, holed, 2, &agent), "overrides[1] is NULL");
    REFUSED(ecall_agent_start_text(CONFIG, &pcscf, 1, NULL), "agent is NULL");
    FAILS(ecall_agent_start_file("absent.toml", NULL, 0, &agent), ECALL_ERROR_CONFIG, "absent");
    FAILS(ecall_agent_start_text(CONFIG, misspelt, 2, &agent), ECALL_ERROR_CONFIG, "ims.transport");
    FAILS(ecall_agent_start_text(CONFIG, &pcscf, 1, &agent), ECALL_ERROR_BUSY, "state_dir");
    CHECK(!agent);
}

static void bad_arguments(const ecall_agent *agent)
{
    const uint8_t data[130] = {0};
    REFUSED(ecall_agent_trigger(NULL, ECALL_KIND_TEST), "agent is NULL");
    REFUSED(ecall_agent_trigger(agent, ECALL_KIND_NONE), "kind is 0");
    REFUSED(ecall_agent_status(agent, NULL, NULL, NULL), "state is NULL");
    REFUSED(ecall_agent_next_event(agent, 0, NULL), "event is NULL");
    REFUSED(ecall_agent_set_occupants(agent, 256), "count is 256");
    REFUSED(ecall_agent_set_position(agent, NAN, 0, 0, 0, 0, 0), "latitude");
    REFUSED(ecall_agent_set_position(agent, 0, 0, 0, -1, 0, 0), "accuracy");
    REFUSED(ecall_agent_set_position(agent, 0, 0, 0, 0, 0, 2), "flags");
    REFUSED(ecall_agent_set_euro_ncap(agent, 7, 0, 125, 0, 0), "impact");
    REFUSED(ecall_agent_set_euro_ncap(agent, ECALL_IMPACT_REAR, 0, 125, 65536, 0), "delta_v_x");
    REFUSED(ecall_agent_set_crash_data(agent, "x", data, 1), "oid");
    REFUSED(ecall_agent_set_crash_data(agent, "1.2", data, sizeof data), "140");
    REFUSED(ecall_agent_set_ecall_over_ims(agent, 2), "supported");
    REFUSED(ecall_set_log(6, NULL, NULL), "level");
    CHECK(ecall_agent_event_fd(NULL) == -1 && !ecall_event_json(NULL) && !ecall_event_text(NULL));
    ecall_agent_free(NULL);
    ecall_event_free(NULL);
}

static void vehicle_and_workshop(const ecall_agent *agent)
{
    REFUSED(ecall_agent_set_vin(agent, "WVWZZZ1JZXW00000O"), "letter O at position 17");
    REFUSED(ecall_agent_set_vehicle_faults(agent, ECALL_FAULT_BUS | ECALL_FAULT_SIM), "sim");
    REFUSED(ecall_agent_set_vehicle_faults(agent, 1u << 31), "0x80000000");
    OK(ecall_agent_set_vin(agent, "WVWZZZ1JZXW000001"));
    OK(ecall_agent_set_vehicle_faults(agent, ECALL_FAULT_BATTERY));
    ecall_event *event = await(agent, ECALL_EVENT_FAULT_RAISED);
    CHECK(strcmp(ecall_event_field(event, "code"), "battery") == 0);
    ecall_event_free(event);
    uint32_t faults;
    OK(ecall_agent_faults(agent, &faults));
    CHECK(faults == ECALL_FAULT_BATTERY);

    char *json;
    OK(ecall_agent_history(agent, &json));
    CHECK(strstr(json, "\"code\":\"battery\""));
    ecall_string_free(json);
    OK(ecall_agent_set_vehicle_faults(agent, 0));
    OK(ecall_agent_self_test(agent, &json));
    CHECK(strstr(json, "\"faults\":[]") && strstr(json, "\"program_sha256\":\""));
    ecall_string_free(json);
    FAILS(ecall_agent_audio_loop(agent, 1, &json), ECALL_ERROR_CONFIG, "audio.microphone");
    REFUSED(ecall_agent_audio_loop(agent, 0, &json), "1 to 30");
    CHECK(!json);

    uint8_t msd[ECALL_MSD_MAX];
    size_t length;
    OK(ecall_agent_present_msd(agent, msd, &length));
    CHECK(length > 30 && msd[0] == 3);
    int32_t applied;
    FAILS(ecall_agent_reload(agent, &applied), ECALL_ERROR_CONFIG, "given as text");
    OK(ecall_agent_end_test(agent));
    ecall_event_free(await(agent, ECALL_EVENT_CANCEL_IGNORED));
}

int main(int argc, char **argv)
{
    CHECK(argc == 2 && *ecall_version());
    const char *pcscf = argv[1];
    int messages = 0;
    signal(SIGPIPE, SIG_DFL);
    OK(ecall_set_log(ECALL_LOG_TRACE, count_message, &messages));

    ecall_agent *agent;
    ecall_event *event;
    OK(ecall_agent_start_text(CONFIG, &pcscf, 1, &agent));
    ecall_event_free(await(agent, ECALL_EVENT_REGISTERED));
    bad_starts(pcscf);
    bad_arguments(agent);
    OK(ecall_agent_cancel(agent));
    ecall_event_free(await(agent, ECALL_EVENT_CANCEL_IGNORED));
    CHECK(!readable(agent, 0));
    FAILS(ecall_agent_next_event(agent, 10, &event), ECALL_ERROR_TIMEOUT, "in time");

    int32_t state, kind;
    uint32_t flags;
    OK(ecall_agent_status(agent, &state, &kind, &flags));
    CHECK(state == ECALL_STATE_IDLE && kind == ECALL_KIND_NONE && flags == ECALL_STATUS_REGISTERED);

    vehicle_and_workshop(agent);

    // From here on the logs go to a pipe that has no reader.
    int ends[2];
    CHECK(pipe(ends) == 0 && close(ends[0]) == 0 && dup2(ends[1], STDERR_FILENO) != -1);
    OK(ecall_set_log(ECALL_LOG_TRACE, NULL, NULL));
    CHECK(messages > 0);

    OK(ecall_agent_set_position(agent, -33.5, 151.25, 270, 5, NAN, 0));
    OK(ecall_agent_set_position(agent, -33.5, 151.25, 270, 5, NAN, ECALL_POSITION_SIMULATED));
    OK(ecall_agent_set_occupants(agent, 4));
    OK(ecall_agent_set_crash_data(agent, "1.2", NULL, 0));
    OK(ecall_agent_clear_crash_data(agent));
    OK(ecall_agent_set_ecall_over_ims(agent, 1));
    // A time in seconds is refused, but the call is placed.
    FAILS(ecall_agent_trigger_at(agent, ECALL_KIND_MANUAL, 1800000000), ECALL_ERROR_TIME, "2025");
    event = await(agent, ECALL_EVENT_ENDED);
    OK(ecall_agent_status(agent, &state, &kind, &flags));
    CHECK(state == ECALL_STATE_AWAITING_CALLBACK && kind == ECALL_KIND_MANUAL);
    CHECK(flags & ECALL_STATUS_MSD_DELIVERED);

    for (int number = 1; number < 32; number++) {
        struct sigaction action;
        CHECK(sigaction(number, NULL, &action) == 0);
        CHECK(action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN);
    }
    CHECK(signal(SIGPIPE, SIG_DFL) == SIG_DFL);

    pthread_t reader;
    CHECK(pthread_create(&reader, NULL, read_to_the_end, agent) == 0);
    OK(ecall_agent_stop(agent));
    OK(ecall_agent_stop(agent));
    CHECK(pthread_join(reader, NULL) == 0 && readable(agent, 0));
    FAILS(ecall_agent_trigger(agent, ECALL_KIND_MANUAL), ECALL_ERROR_STOPPED, "stopped");
    ecall_agent_free(agent);

    CHECK(strstr(ecall_event_json(event), "{\"event\":\"ended\",") && *ecall_event_text(event));
    CHECK(strcmp(ecall_event_field(event, "cause"), "psap_released") == 0);
    CHECK(!ecall_event_field(event, "absent"));
    ecall_event_free(event);

    // The store is free again.
    OK(ecall_agent_start_text(CONFIG, &pcscf, 1, &agent));
    ecall_agent_free(agent);
    OK(ecall_set_log(ECALL_LOG_OFF, NULL, NULL));
    return 0;
}
