/* The interface of a shared library that gives the eCall agent an EVS codec (3GPP TS 26.445).
 *
 * The agent has no EVS codec of its own. If you hold a licence for one, implement these functions
 * over it, and name the library in the setting audio.evs_library. The library links against nothing
 * of ours. It codes frames of 20 ms; RTP, SDP and the jitter buffer stay in the agent.
 *
 * It must run every bit rate of the primary mode and of the AMR-WB IO mode, and change between them
 * from one frame to the next, because the peer may ask for that at any time.
 *
 * The agent first tries the library in a child process, which is a fork with no open files. Later it
 * calls it from the thread that carries the call, so no function may block. An encoder or a decoder
 * is used by one thread at a time, but different ones may be used at once.
 */

#ifndef ECALL_EVS_H
#define ECALL_EVS_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ECALL_EVS_VERSION 1

/* Frame types other than speech (TS 26.445 A.2.2.1.2). */
#define ECALL_EVS_IO_SID 9
#define ECALL_EVS_PRIMARY_SID 12
#define ECALL_EVS_NO_DATA 15

/* The bytes of a frame at 128 kbit/s. */
#define ECALL_EVS_MAX_FRAME 320

/* How to encode one frame. */
typedef struct EcallEvsSettings {
    /* 0 for the primary mode, and 1 for the AMR-WB IO mode. */
    uint32_t io_mode;
    /* The type that a speech frame must have.
     * Primary: 1 to 11 for 7.2, 8, 9.6, 13.2, 16.4, 24.4, 32, 48, 64, 96 and 128 kbit/s. 0 asks for
     * the variable rate of 5.9 kbit/s, whose frames are of types 0 (2.8 kbit/s), 1 and 2.
     * AMR-WB IO: 0 to 8 for 6.6 to 23.85 kbit/s. */
    uint32_t frame_type;
    /* 1 if a pause may be coded as silence descriptors and frames with no data. */
    uint32_t dtx;
    /* The widest audio band to code, in hertz: 4000, 8000, 16000 or 20000. If the sample rate is too
     * low for it, code the widest that it allows. */
    uint32_t bandwidth;
    /* The offset of the channel-aware mode at 13.2 kbit/s: 2, 3, 5 or 7. It is 0 outside that mode. */
    uint32_t channel_aware_offset;
    /* In the channel-aware mode, 1 if the frame erasure rate indicator is high. */
    uint32_t channel_aware_high;
} EcallEvsSettings;

/* 20 ms of coded speech. */
typedef struct EcallEvsFrame {
    /* As in EcallEvsSettings, or one of the other frame types above. */
    uint32_t io_mode;
    uint32_t frame_type;
    /* To the decoder only: 1 if the sender has marked an AMR-WB IO frame as unreliable. */
    uint32_t damaged;
    /* The bytes in use in data. It must suit the type, and is 0 for ECALL_EVS_NO_DATA. */
    uint32_t length;
    /* The bits as in a header-full payload: the first at the top of the first byte, and AMR-WB IO
     * bits in order of sensitivity, as in RFC 4867. */
    uint8_t data[ECALL_EVS_MAX_FRAME];
} EcallEvsFrame;

typedef struct EcallEvsEncoder EcallEvsEncoder;
typedef struct EcallEvsDecoder EcallEvsDecoder;

/* Returns ECALL_EVS_VERSION. */
uint32_t ecall_evs_version(void);

/* The sample rate of the audio that the encoder takes and the decoder gives: 16000, 32000 or 48000.
 * Super-wideband needs 32000. The audio is mono, and a frame is a fiftieth of this many samples. */
uint32_t ecall_evs_sample_rate(void);

/* Returns NULL if it fails. */
EcallEvsEncoder *ecall_evs_encoder_create(void);

/* Encodes one frame of audio. Returns 0, or anything else if it fails, which loses the frame. */
int ecall_evs_encode(EcallEvsEncoder *encoder, const int16_t *audio,
                     const EcallEvsSettings *settings, EcallEvsFrame *frame);

void ecall_evs_encoder_destroy(EcallEvsEncoder *encoder);

/* Returns NULL if it fails. */
EcallEvsDecoder *ecall_evs_decoder_create(void);

/* Writes one frame of audio. If frame is NULL it was lost, and is to be concealed. In a pause, each
 * frame between the silence descriptors is of the type ECALL_EVS_NO_DATA. The type and the length
 * have been checked, but the bits come from the network, and may be anything.
 * Returns 0, or anything else if it fails, which gives silence. */
int ecall_evs_decode(EcallEvsDecoder *decoder, const EcallEvsFrame *frame, int16_t *audio);

void ecall_evs_decoder_destroy(EcallEvsDecoder *decoder);

#ifdef __cplusplus
}
#endif

#endif
