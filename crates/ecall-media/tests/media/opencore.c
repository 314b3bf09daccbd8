/* A filter over OpenCORE's AMR and AMR-WB and VisualOn's AMR-WB encoder.
 * Usage: opencore RATE decode | opencore RATE MODE DTX
 * Audio is in native 16-bit samples; frames are as in RFC 4867 5.3. */
#include <opencore-amrnb/interf_dec.h>
#include <opencore-amrnb/interf_enc.h>
#include <opencore-amrwb/dec_if.h>
#include <stdio.h>
#include <stdlib.h>
#include <vo-amrwbenc/enc_if.h>

static const size_t OCTETS[2][16] = {
    {12, 13, 15, 17, 19, 20, 26, 31, 5},
    {17, 23, 32, 36, 40, 46, 50, 58, 60, 5},
};

int main(int argc, char **argv) {
    const size_t samples = atoi(argv[1]) / 50;
    const int wide = samples == 320;
    short pcm[320];
    unsigned char frame[128];

    if (argc == 3) {
        void *state = wide ? D_IF_init() : Decoder_Interface_init();
        while (fread(frame, 1, 1, stdin) == 1) {
            const size_t octets = OCTETS[wide][frame[0] >> 3 & 15];
            if (fread(frame + 1, 1, octets, stdin) != octets) return 1;
            (wide ? D_IF_decode : Decoder_Interface_Decode)(state, frame, pcm, 0);
            fwrite(pcm, sizeof *pcm, samples, stdout);
        }
        return 0;
    }

    const int mode = atoi(argv[2]), dtx = atoi(argv[3]);
    void *state = wide ? E_IF_init() : Encoder_Interface_init(dtx);
    while (fread(pcm, sizeof *pcm, samples, stdin) == samples) {
        const int octets = wide ? E_IF_encode(state, mode, pcm, frame, dtx)
                                : Encoder_Interface_Encode(state, mode, pcm, frame, 0);
        fwrite(frame, 1, octets, stdout);
    }
    return 0;
}
