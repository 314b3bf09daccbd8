/* A STAND-IN for an EVS library, for tests. IT IS NOT EVS, and no real peer can decode it.
 *
 * Its frames have the sizes of EVS, and each byte is one 8-bit sample. So 24.4 kbit/s carries sound
 * up to about 1 kHz. FAULT, which is set with -D, breaks it in one way. */

#include <ecall_evs.h>
#include <stdlib.h>
#include <string.h>

enum { NONE, VERSION, RATE, NO_ENCODER, CRASH, NO_IO_MODE, WRONG_TYPE, LONG_FRAME, MUTE };
#ifndef FAULT
#define FAULT NONE
#endif

enum { SAMPLE_RATE = 32000, SAMPLES = SAMPLE_RATE / 50 };

static const int BYTES[2][13] = {
    {7, 18, 20, 24, 33, 41, 61, 80, 120, 160, 240, 320, 6},
    {17, 23, 32, 36, 40, 46, 50, 58, 60, 5},
};

struct EcallEvsEncoder {
    int quiet_frames;
};

struct EcallEvsDecoder {
    int last_sample;
};

uint32_t ecall_evs_version(void) { return ECALL_EVS_VERSION + (FAULT == VERSION); }
uint32_t ecall_evs_sample_rate(void) { return FAULT == RATE ? 44100 : SAMPLE_RATE; }

EcallEvsEncoder *ecall_evs_encoder_create(void) {
    return FAULT == NO_ENCODER ? NULL : calloc(1, sizeof(EcallEvsEncoder));
}
EcallEvsDecoder *ecall_evs_decoder_create(void) { return calloc(1, sizeof(EcallEvsDecoder)); }
void ecall_evs_encoder_destroy(EcallEvsEncoder *encoder) { free(encoder); }
void ecall_evs_decoder_destroy(EcallEvsDecoder *decoder) { free(decoder); }

static uint32_t sid(uint32_t io_mode) { return io_mode ? ECALL_EVS_IO_SID : ECALL_EVS_PRIMARY_SID; }

int ecall_evs_encode(EcallEvsEncoder *encoder, const int16_t *audio,
                     const EcallEvsSettings *settings, EcallEvsFrame *frame) {
    static const int16_t silence[SAMPLES];
    if (FAULT == NO_IO_MODE && settings->io_mode) return -7;
    int is_pause = settings->dtx && memcmp(audio, silence, sizeof silence) == 0;
    encoder->quiet_frames = is_pause ? encoder->quiet_frames + 1 : 0;

    frame->io_mode = settings->io_mode;
    frame->frame_type = settings->frame_type;
    if (FAULT == WRONG_TYPE || (!frame->io_mode && frame->frame_type == 0)) frame->frame_type = 2;
    if (is_pause) {
        frame->frame_type = encoder->quiet_frames % 8 == 1 ? sid(frame->io_mode) : ECALL_EVS_NO_DATA;
    }
    int length = frame->frame_type == ECALL_EVS_NO_DATA ? 0 : BYTES[frame->io_mode][frame->frame_type];
    frame->length = FAULT == LONG_FRAME ? 100000 : length;
    /* The last byte may be mostly padding, so it holds no sample. */
    memset(frame->data, 0, length);
    for (int n = 0; n < length - 1; n++) {
        frame->data[n] = (uint8_t)(audio[n * SAMPLES / (length - 1)] / 256);
    }
    return 0;
}

int ecall_evs_decode(EcallEvsDecoder *decoder, const EcallEvsFrame *frame, int16_t *audio) {
    if (FAULT == CRASH && frame == NULL) abort();
    memset(audio, 0, SAMPLES * sizeof *audio);
    if (FAULT == MUTE || frame == NULL || frame->frame_type >= sid(frame->io_mode)) return 0;
    /* Straight lines from each sample to the next. */
    int count = (int)frame->length - 1;
    for (int n = 0; n < SAMPLES; n++) {
        int place = n * count / SAMPLES, part = n * count % SAMPLES;
        int from = place == 0 ? decoder->last_sample : (int8_t)frame->data[place - 1];
        int to = (int8_t)frame->data[place];
        audio[n] = (int16_t)((from * (SAMPLES - part) + to * part) * 256 / SAMPLES);
    }
    decoder->last_sample = (int8_t)frame->data[count - 1];
    return 0;
}
