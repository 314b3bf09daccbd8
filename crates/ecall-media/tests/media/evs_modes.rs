//! Which EVS mode we send in, and which we ask for.

use ecall_media::codec::FrameType::{self, AmrWb, Evs};

use crate::evs_lab::EvsLab;

/// The next frame's type, bandwidth and channel-aware offset.
fn next(evs: &mut EvsLab) -> (FrameType, u32, u8) {
    let settings = evs.next_settings();
    (settings.mode, settings.bandwidth, settings.channel_aware_offset)
}

#[test]
fn the_first_mode_is_the_best_that_was_agreed() {
    for (fmtp, first) in [
        ("", (Evs(6), 20_000, 0)),
        ("br=5.9-13.2;bw=nb-swb", (Evs(4), 16_000, 0)),
        ("br=5.9-8;bw=nb-swb", (Evs(2), 8000, 0)),
        ("br=48-128;bw=wb", (Evs(8), 8000, 0)),
        ("br-send=24.4;br-recv=9.6;bw-send=swb;bw-recv=nb", (Evs(3), 4000, 0)),
        ("evs-mode-switch=1;mode-set=0,2", (AmrWb(2), 8000, 0)),
        ("ch-aw-recv=3", (Evs(4), 16_000, 3)),
        ("ch-aw-recv=3;br=16.4;bw=wb", (Evs(5), 8000, 0)),
    ] {
        assert_eq!(next(&mut EvsLab::new(fmtp)), first, "{fmtp}");
    }
}

#[test]
fn a_request_is_followed_within_what_was_agreed() {
    let mut evs = EvsLab::new("br=5.9-16.4;bw=nb-swb;mode-set=0,1,2");
    for (request, mode) in [
        (0x81, (Evs(1), 4000, 0)),
        (0xa0, (Evs(0), 8000, 0)),
        (0xd2, (Evs(4), 8000, 5)),
        (0xe7, (Evs(4), 16_000, 7)),
        (0x91, (AmrWb(1), 8000, 0)),
        (0xb3, (Evs(3), 16_000, 0)),
    ] {
        evs.ask(request);
        assert_eq!(next(&mut evs), mode, "{request:x}");
        // No request, too fast, too wide, outside the mode set, and four codes that are not in use.
        for ignored in [0xff, 0xa6, 0xc5, 0x93, 0xb2, 0xd8, 0x99, 0xf0] {
            evs.ask(ignored);
            assert_eq!(next(&mut evs), mode, "{ignored:x}");
        }
    }
    for (request, is_high) in [(0xd3, false), (0xd4, true)] {
        evs.ask(request);
        assert_eq!(evs.next_settings().channel_aware_high, is_high);
    }

    let mut evs = EvsLab::new("ch-aw-recv=-1;bw=wb");
    evs.ask(0xd2);
    assert_eq!(next(&mut evs), (Evs(6), 8000, 0));
}

#[test]
fn the_three_bits_of_a_compact_payload_are_a_request() {
    let modes = [0, 1, 2, 4, 5, 7, 8].map(AmrWb).into_iter().chain([Evs(6)]);
    for (bits, mode) in (0..).zip(modes) {
        let mut evs = EvsLab::new("");
        evs.receive(&[bits << 5; 17]);
        assert_eq!(next(&mut evs).0, mode);
    }
}

#[test]
fn the_io_mode_moves_to_a_neighbour_on_every_second_frame() {
    let mut evs = EvsLab::new("evs-mode-switch=1;mode-set=0,2,5,8");
    for (request, modes) in [(0x90, [5, 5, 2, 2, 0, 0, 0, 0]), (0x95, [2, 2, 5, 5, 5, 5, 5, 5])] {
        evs.ask(request);
        assert_eq!(modes.map(|_| next(&mut evs).0), modes.map(AmrWb));
    }
}

#[test]
fn dtx_is_off_if_the_peer_says_so_or_the_modem_runs_and_the_variable_rate_goes_with_it() {
    let sent = |evs: &mut EvsLab| (evs.pause().len() - 12, evs.next_settings().mode);
    let mut evs = EvsLab::new("br=5.9");
    assert_eq!(sent(&mut evs), (6, Evs(0)));
    evs.lab.session.set_transparent(true);
    for mut evs in [evs, EvsLab::new("br=5.9;dtx=0"), EvsLab::new("br=5.9;dtx-recv=0")] {
        assert_eq!(sent(&mut evs), (18, Evs(1)));
    }
}

#[test]
fn heavy_loss_asks_for_a_lower_mode_and_its_end_for_the_usual_one() {
    // A payload's size and first byte: before the loss, during it, and just after it.
    for (fmtp, [plain, lower, usual]) in [
        ("br=5.9-24.4;bw=nb-swb", [(61, 0x05), (63, 0xb3), (63, 0xb6)]),
        ("br-send=13.2-16.4;br-recv=8;bw=wb", [(20, 0x05), (22, 0xa4), (22, 0xa5)]),
        ("cmr=1;bw=wb", [(63, 0xff), (63, 0xa3), (63, 0xa6)]),
        ("cmr=-1", [(61, 0x05); 3]),
        ("cmr=-1;evs-mode-switch=1", [(60, 7 << 5 | 9), (60, 1 << 5 | 9), (60, 6 << 5 | 9)]),
        // Three bits cannot ask for these two modes.
        ("evs-mode-switch=1;mode-set=3,6", [(50, 7 << 5 | 9), (52, 0x93), (52, 0x96)]),
    ] {
        let mut evs = EvsLab::new(fmtp);
        let talk = |evs: &mut EvsLab| Some(evs.talk()).map(|it| (it.len() - 12, it[12])).unwrap();
        assert_eq!(talk(&mut evs), plain, "{fmtp}");
        evs.receive_many(true);
        assert_eq!(talk(&mut evs), lower, "{fmtp}");
        evs.receive_many(false);
        let after: Vec<_> = (0..51).map(|_| talk(&mut evs)).collect();
        assert_eq!((&after[..50], after[50]), (&[usual; 50][..], plain), "{fmtp}");
    }
}
