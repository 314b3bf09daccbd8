/* Gathers the code that a running agent may never need, so that it stays out of memory.
 *
 * Linux maps a program in pieces of 64 KiB, so one function in use keeps all its neighbours
 * resident. Each function has a section, named after its mangled path. A pattern that matches too
 * much or too little costs memory, and can do no other harm.
 */
SECTIONS {
    .text.seldom : {
        /* Backtraces. */
        *(.text.*gimli* .text.*addr2line* .text.*backtrace_rs* .text.*rustc_demangle*)
        *(.text.*miniz_oxide* .text.*adler2*)
        /* Help, and the commands that a person runs. */
        *(.text.*clap_builder*help_template* .text.*strsim*)
        *(.text.*9ecall_ivs8workshop* .text.*9ecall_ivs3msd*)
        /* Reading an MSD. The agent only writes them. */
        *(.text.*msd_json* .text.*serde_path_to_error* .text.*ecall_msd*display*)
        *(.text.*4rasn3per2de* .text.*rasn..per..de..* .text.*rasn..de..* .text.*ecall_msd5codec*read_*)
        /* The Rust codecs, which rest where the C libraries are installed. */
        *(.text.*codec_core*amr2nb* .text.*codec_core*amr..nb..*)
        *(.text.*codec_core*amr2wb* .text.*codec_core*amr..wb..*)
        /* The AT back end, and setting up interfaces and IPsec. Not every unit uses them. */
        *(.text.*toml..de..deserializer* .text.*ecall_modem* .text.*serialport* .text.*tokio_serial*)
        *(.text.*netlink_packet* .text.*ecall_xfrm* .text.*ecall_qmi*)
    }
} INSERT AFTER .text;
