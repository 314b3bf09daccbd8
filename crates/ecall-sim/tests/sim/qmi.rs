//! The virtual module's QMI port in memory and on virtual time, driven with bare frames. This
//! covers what `qmicli` cannot send, and how the two ports share one module.

use std::collections::VecDeque;
use std::time::Duration;

use ecall_sim::modem::{
    Activation, Card, CsCall, CsEvent, Gnss, ModemSettings, Service, VirtualModem,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, timeout};

pub(crate) const CTL: u8 = 0x00;
pub(crate) const WDS: u8 = 0x01;
pub(crate) const DMS: u8 = 0x02;
pub(crate) const NAS: u8 = 0x03;
pub(crate) const VOICE: u8 = 0x09;
pub(crate) const UIM: u8 = 0x0B;
const LOC: u8 = 0x10;

const MALFORMED: u16 = 1;
const INVALID_CLIENT: u16 = 7;
const MISSING_ARGUMENT: u16 = 17;

/// Long enough for anything that the module will do unasked, apart from NMEA.
const QUIET: Duration = Duration::from_millis(900);

type Tlvs<'a> = &'a [(u8, &'a [u8])];

pub(crate) fn request(service: u8, client: u8, id: u16, message: u16, tlvs: Tlvs<'_>) -> Vec<u8> {
    let counted = |bytes: &[u8]| [&(bytes.len() as u16).to_le_bytes(), bytes].concat();
    let tlvs: Vec<_> = tlvs.iter().flat_map(|(id, it)| [vec![*id], counted(it)].concat()).collect();
    let id = &id.to_le_bytes()[..if service == CTL { 1 } else { 2 }];
    let body = [&[0, service, client, 0], id, &message.to_le_bytes(), &counted(&tlvs)].concat();
    [&[1], &(body.len() as u16 + 2).to_le_bytes()[..], &body].concat()
}

#[derive(Debug)]
struct Frame(Vec<u8>);

impl Frame {
    /// The message's number, its length and its TLVs.
    fn body(&self) -> &[u8] {
        &self.0[if self.0[4] == CTL { 8 } else { 9 }..]
    }

    /// The service, the client and the message.
    fn name(&self) -> (u8, u8, u16) {
        (self.0[4], self.0[5], u16::from_le_bytes([self.body()[0], self.body()[1]]))
    }

    fn tlv(&self, wanted: u8) -> Option<&[u8]> {
        let mut rest = &self.body()[4..];
        while let [id, low, high, ref after @ ..] = *rest {
            let value;
            (value, rest) = after.split_at(u16::from_le_bytes([low, high]).into());
            if id == wanted {
                return Some(value);
            }
        }
        None
    }

    /// `None` for an indication, and 0 for success.
    fn error(&self) -> Option<u16> {
        self.tlv(0x02).map(|result| u16::from_le_bytes([result[2], result[3]]))
    }
}

struct Host {
    module: VirtualModem,
    qmi: DuplexStream,
    at: DuplexStream,
    indications: VecDeque<Frame>,
}

impl Host {
    /// A module with client 1 of each of `services`.
    async fn start(services: &[u8], change: impl FnOnce(&mut ModemSettings)) -> Self {
        let mut settings = ModemSettings::default();
        change(&mut settings);
        let (module, mut ports) = VirtualModem::start_in_memory(settings);
        let qmi = module.qmi_opener()().unwrap();
        let mut host = Self { module, qmi, at: ports.remove(0), indications: VecDeque::new() };
        for &service in services {
            assert_eq!(host.ask(CTL, 0x22, &[(0x01, &[service])]).await.error(), Some(0));
        }
        host
    }

    async fn write(&mut self, bytes: &[u8]) {
        self.qmi.write_all(bytes).await.unwrap();
    }

    async fn read(&mut self) -> Option<Frame> {
        let marker = timeout(QUIET, self.qmi.read_u8()).await.ok()?.unwrap();
        let length = self.qmi.read_u16_le().await.unwrap();
        let mut frame = [&[marker], &length.to_le_bytes()[..]].concat();
        frame.resize(1 + usize::from(length), 0);
        self.qmi.read_exact(&mut frame[3..]).await.unwrap();
        Some(Frame(frame))
    }

    async fn response(&mut self) -> Option<Frame> {
        loop {
            match self.read().await? {
                frame if frame.error().is_some() => return Some(frame),
                frame => self.indications.push_back(frame),
            }
        }
    }

    async fn ask_as(&mut self, service: u8, client: u8, message: u16, tlvs: Tlvs<'_>) -> Frame {
        self.write(&request(service, client, 7, message, tlvs)).await;
        self.response().await.unwrap()
    }

    async fn ask(&mut self, service: u8, message: u16, tlvs: Tlvs<'_>) -> Frame {
        self.ask_as(service, u8::from(service != CTL), message, tlvs).await
    }

    /// The indications since the last call, once the module is quiet.
    async fn indications(&mut self) -> Vec<Frame> {
        assert!(self.response().await.is_none());
        self.indications.drain(..).collect()
    }

    async fn names(&mut self) -> Vec<(u8, u8, u16)> {
        self.indications().await.iter().map(Frame::name).collect()
    }

    /// All that the AT port has printed, up to the end of its answer to `command`.
    async fn at(&mut self, command: &str) -> String {
        self.at.write_all(format!("{command}\r").as_bytes()).await.unwrap();
        let mut text = String::new();
        while !text.ends_with("\r\nOK\r\n") {
            text.push(timeout(QUIET, self.at.read_u8()).await.expect(&text).unwrap().into());
        }
        text
    }
}

#[tokio::test(start_paused = true)]
async fn clients_are_limited_and_checked() {
    let mut host = Host::start(&[NAS; 32], |it| it.quirks.no_qmi_services = vec![LOC]).await;
    assert_eq!(host.ask(CTL, 0x22, &[(0x01, &[NAS])]).await.error(), Some(5));
    assert_eq!(host.ask(CTL, 0x22, &[(0x01, &[LOC])]).await.error(), Some(31));
    assert_eq!(host.ask(CTL, 0x22, &[]).await.error(), Some(MISSING_ARGUMENT));
    assert_eq!(host.ask(CTL, 0x22, &[(0x01, &[NAS, 0])]).await.error(), Some(MALFORMED));
    assert_eq!(host.ask(DMS, 0x25, &[]).await.error(), Some(INVALID_CLIENT));
    assert_eq!(host.ask(CTL, 0x23, &[(0x01, &[NAS, 1])]).await.error(), Some(0));
    assert_eq!(host.ask(CTL, 0x23, &[(0x01, &[NAS, 1])]).await.error(), Some(INVALID_CLIENT));
    assert_eq!(host.ask(NAS, 0x4D, &[]).await.error(), Some(INVALID_CLIENT));
    host.module.refuse_qmi(NAS, 0x4D, Some(94));
    assert_eq!(host.ask_as(NAS, 2, 0x4D, &[]).await.error(), Some(94));
    assert_eq!(host.ask(CTL, 0x27, &[]).await.error(), Some(0));
    assert_eq!(host.module.qmi_clients(), []);
}

#[tokio::test(start_paused = true)]
async fn indications_go_only_to_the_clients_that_want_them() {
    let mut host = Host::start(&[NAS, NAS, UIM, UIM], |_| {}).await;
    host.ask(NAS, 0x03, &[(0x13, &[0]), (0x18, &[1])]).await;
    host.ask_as(UIM, 2, 0x2E, &[(0x01, &[1, 0, 0, 0])]).await;
    host.module.change_network(|network| network.ims_voice = false);
    let [serving, system] = &host.indications().await[..] else { panic!() };
    assert_eq!([serving.name(), system.name()], [(NAS, 2, 0x24), (NAS, 1, 0x4E)]);
    // IMS voice and emergency bearers have one number in the response, and the next one here.
    let response = host.ask(NAS, 0x4D, &[]).await;
    for (id, value) in [(0x29, &[0][..]), (0x39, &[1, 0, 0, 0])] {
        assert_eq!((response.tlv(id), system.tlv(id + 1)), (Some(value), Some(value)));
        assert_eq!(system.tlv(id), None);
    }

    host.module.swap_card(Some("001010000000002"), Card::default());
    assert_eq!(host.names().await, [(UIM, 2, 0x32); 2]);
    host.module.swap_card_unannounced(None, Card::default());
    assert_eq!(host.names().await, []);
}

#[tokio::test(start_paused = true)]
async fn both_ports_have_the_same_profiles_and_bearers() {
    let mut host = Host::start(&[WDS], |it| it.quirks.no_contexts = true).await;
    host.at("AT+CGEREP=1").await;
    let profile: Tlvs<'_> = &[(0x01, &[0]), (0x14, b"sos"), (0xDD, &[0, 2, 0, 0, 0, 0, 0, 0])];
    assert_eq!(host.ask(WDS, 0x27, profile).await.tlv(0x01), Some(&[0, 2][..]));
    let handle = host.ask(WDS, 0x20, &[(0x31, &[2])]).await.tlv(0x01).unwrap().to_vec();
    // Neither its name nor its type makes it an emergency bearer, and it has asked for no P-CSCF.
    assert!(host.module.has_normal_bearer() && !host.module.has_emergency_bearer());
    assert_eq!(host.ask(WDS, 0x2D, &[]).await.tlv(0x23), None);
    host.ask(WDS, 0x21, &[(0x01, &handle)]).await;

    host.ask(WDS, 0x28, &[(0x01, &[0, 2]), (0x36, &[1]), (0x1F, &[1])]).await;
    host.ask(WDS, 0x20, &[(0x31, &[2])]).await;
    assert!(host.module.has_emergency_bearer());
    assert_eq!(host.ask(WDS, 0x2D, &[]).await.tlv(0x23), Some(&[1, 1, 0, 0, 127][..]));
    let listed = host.at("AT+CGDCONT?").await;
    assert!(listed.contains("ME PDN DEACT 2\r\n\r\n+CGEV: ME PDN ACT 2"), "{listed}");
    assert!(listed.contains("2,\"IP\",\"sos\",\"0.0.0.0\",0,0,0,1"), "{listed}");

    host.ask(WDS, 0x03, &[(0x12, &[1])]).await;
    host.indications().await;
    host.module.change_bearers(|it| it.emergency.pcscfs = vec![[127, 0, 0, 9].into()]);
    host.at("AT+CGACT=0,2").await;
    let [changed, lost] = &host.indications().await[..] else { panic!() };
    assert_eq!((changed.name().2, changed.tlv(0x10)), (0x8C, Some(&[0, 8, 0, 0][..])));
    assert_eq!((lost.name().2, lost.tlv(0x01)), (0x22, Some(&[1, 0][..])));

    // A bearer that AT brought up outlives a session on it.
    host.at("AT+CGACT=1,2").await;
    assert_eq!(host.ask(WDS, 0x20, &[(0x31, &[2])]).await.error(), Some(0));
    host.ask(CTL, 0x23, &[(0x01, &[WDS, 1])]).await;
    assert!(host.module.has_emergency_bearer());
}

#[tokio::test(start_paused = true)]
async fn a_stuck_start_holds_up_no_other_client_and_can_be_aborted() {
    let stuck = |it: &mut ModemSettings| it.bearers.emergency.activation = Activation::Stuck;
    let mut host = Host::start(&[WDS, WDS], stuck).await;
    let start = request(WDS, 1, 0x0102, 0x20, &[(0x31, &[3])]);
    host.write(&start).await;
    assert_eq!(host.ask_as(WDS, 2, 0x22, &[]).await.error(), Some(0));
    assert_eq!(host.ask(WDS, 0x02, &[(0x01, &[3, 1])]).await.error(), Some(22));
    assert_eq!(host.ask(WDS, 0x02, &[(0x01, &[2, 1])]).await.error(), Some(0));
    let aborted = host.response().await.unwrap();
    assert_eq!((aborted.name(), aborted.error()), ((WDS, 1, 0x20), Some(4)));

    host.module.change_bearers(|it| it.emergency.activation = Activation::Wedged);
    host.write(&[start, request(WDS, 1, 8, 0x02, &[(0x01, &[2, 1])])].concat()).await;
    assert!(host.response().await.is_none());
    host.module.resume();
    assert_eq!(host.response().await.unwrap().error(), Some(14));
}

#[tokio::test(start_paused = true)]
async fn both_ports_reach_one_card_with_one_sequence_number() {
    let mut host = Host::start(&[UIM], |_| {}).await;
    let vector = |sqn| {
        let (challenge, keys) = Card::default().algorithm.vector([sqn as u8; 16], sqn, [0x80, 0]);
        ([&[16][..], &challenge.rand, &[16], &challenge.autn].concat(), keys)
    };
    let (first, keys) = vector(32);
    let session: &[u8] = &[0, 0];
    let answer =
        host.ask(UIM, 0x34, &[(0x01, session), (0x02, &[&[3, 34, 0], &first[..]].concat())]).await;
    assert_eq!(answer.tlv(0x11).unwrap()[2..12], [&[0xDB, 8], keys.res()].concat());
    // To the AT port that challenge is now a replay, which draws the 16 bytes of an AUTS.
    let replay = host.at(&format!("AT+CSIM=78,\"0088008122{}\"", hex::encode(first))).await;
    assert!(replay.contains("\"6110\""), "{replay}");

    let isim: Tlvs<'_> = &[(0x01, &[1]), (0x10, &[7, 0xA0, 0, 0, 0, 0x87, 0x10, 0x04])];
    assert!(host.at("AT+CCHO=\"A0000000871002\"").await.contains("+CCHO: 1"));
    assert_eq!(host.ask(UIM, 0x42, isim).await.tlv(0x10), Some(&[2][..]));
    let (second, keys) = vector(64);
    let authenticate = [&[39, 0, 0, 0x88, 0, 0x81, 34], &second[..]].concat();
    let announced = host.ask(UIM, 0x3B, &[(0x01, &[1]), (0x02, &authenticate), (0x10, &[2])]).await;
    assert_eq!(announced.tlv(0x10), Some(&[2, 0, 0x61, 44][..]));
    let fetch: Tlvs<'_> = &[(0x01, &[1]), (0x02, &[5, 0, 0, 0xC0, 0, 0, 44]), (0x10, &[2])];
    assert_eq!(host.ask(UIM, 0x3B, fetch).await.tlv(0x10).unwrap()[4..12], *keys.res());

    assert_eq!(host.ask(UIM, 0x42, isim).await.error(), Some(0));
    assert_eq!(host.ask(UIM, 0x42, isim).await.error(), Some(68));
    assert_eq!(host.ask(UIM, 0x3F, &[(0x01, &[1]), (0x11, &[2])]).await.error(), Some(0));
    assert_eq!(host.ask(UIM, 0x3B, fetch).await.error(), Some(48));
    assert_eq!(host.module.logical_channels(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_call_shows_on_both_ports_and_only_at_carries_an_msd() {
    let mut host = Host::start(&[VOICE], |it| it.cs_psap.talk_time = QUIET / 2).await;
    let states =
        |frames: &[Frame]| frames.iter().map(|it| it.tlv(0x01).unwrap()[2]).collect::<Vec<_>>();
    host.at("AT+SIMMSD=\"0102\"").await;
    host.at("AT+CECALL=3").await;
    let frames = host.indications().await;
    assert_eq!(states(&frames), [1, 5, 3, 9]);
    assert_eq!(frames[3].tlv(0x14), Some(&[1, 2, 145, 0][..]));
    assert!(host.module.cs_events().contains(&CsEvent::MsdReceived(vec![1, 2])));

    let before = host.module.cs_events().len();
    let dial: Tlvs<'_> = &[(0x01, b"112"), (0x10, &[12]), (0x14, &[0x20])];
    assert_eq!(host.ask(VOICE, 0x20, &dial[..2]).await.error(), Some(MISSING_ARGUMENT));
    assert_eq!(host.ask(VOICE, 0x20, dial).await.error(), Some(0));
    assert!(host.at("AT+CLCC").await.contains("+CLCC: 2,0,2,0,0,\"112\""));
    assert_eq!(states(&host.indications().await), [1, 5, 3, 9]);
    let expected = [CsEvent::Dialled(CsCall::Manual), CsEvent::Answered, CsEvent::Released(16)];
    assert_eq!(host.module.cs_events()[before..], expected);

    host.ask(VOICE, 0x03, &[(0x13, &[0]), (0x14, &[1])]).await;
    host.module.hand_over(true);
    assert_eq!(host.names().await, [(VOICE, 1, 0x54); 2]);
}

#[tokio::test(start_paused = true)]
async fn firmware_without_the_ecall_type_still_dials_with_the_category() {
    let mut host = Host::start(&[VOICE], |it| it.quirks.no_qmi_ecall = true).await;
    for (kind, error) in [(12, 94), (9, 0)] {
        let dial: Tlvs<'_> = &[(0x01, b"112"), (0x10, &[kind]), (0x14, &[0x40])];
        assert_eq!(host.ask(VOICE, 0x20, dial).await.error(), Some(error));
    }
    assert_eq!(host.module.cs_events(), [CsEvent::Dialled(CsCall::Automatic)]);
}

#[tokio::test(start_paused = true)]
async fn nmea_needs_both_a_session_and_a_registration() {
    let mut host = Host::start(&[LOC, LOC], |_| {}).await;
    host.module.set_gnss(Gnss::Fix);
    host.ask(LOC, 0x21, &[(0x01, &[4, 0, 0, 0, 0, 0, 0, 0])]).await;
    assert_eq!(host.names().await, []);
    host.ask_as(LOC, 2, 0x22, &[(0x01, &[0])]).await;
    assert_eq!(host.names().await, [(LOC, 1, 0x26); 2]);
    assert_eq!(host.names().await, [(LOC, 1, 0x26); 2]);
    host.ask(CTL, 0x23, &[(0x01, &[LOC, 2])]).await;
    assert_eq!(host.names().await, []);
}

#[tokio::test(start_paused = true)]
async fn it_is_slow_hangs_restarts_and_is_unplugged_as_the_at_port_is() {
    let latency = QUIET / 3;
    let mut host = Host::start(&[DMS, NAS], |it| it.quirks.latency = Some(latency)).await;
    let (start, imei) = (Instant::now(), request(DMS, 1, 1, 0x25, &[]));
    host.module.stall_qmi(NAS, 0x4D, latency * 2);
    host.write(&[request(NAS, 1, 1, 0x4D, &[]), imei.clone()].concat()).await;
    for (service, delay) in [(DMS, latency), (NAS, latency * 2)] {
        assert_eq!((host.response().await.unwrap().name().0, start.elapsed()), (service, delay));
    }

    host.module.hang_qmi();
    host.at("AT").await;
    host.module.hang_until_reset();
    host.module.change_network(|network| network.service = Service::Searching);
    host.write(&imei).await;
    assert_eq!(host.names().await, []);
    host.module.resume();
    host.module.hang_at();
    assert_eq!(host.ask(DMS, 0x25, &[]).await.error(), Some(0));

    host.module.hang_until_reset();
    host.ask(DMS, 0x2E, &[(0x01, &[4])]).await;
    assert_eq!(host.names().await, [(CTL, 0xFF, 0x27)]);
    assert_eq!(host.ask(DMS, 0x25, &[]).await.error(), Some(INVALID_CLIENT));
    assert!(host.at("AT").await.contains("RDY"));

    host.module.unplug();
    assert!(host.qmi.read_u8().await.is_err());
    assert!(host.module.qmi_opener()().is_err());
}

#[tokio::test(start_paused = true)]
async fn no_input_stops_it_answering() {
    let services = [WDS, DMS, NAS, VOICE, UIM, LOC, 0x12, 0x1A, 0x21];
    let mut host = Host::start(&services, |_| {}).await;
    let imei = request(DMS, 1, 1, 0x25, &[]);
    host.write(&[b"AT\r\x01\xFF\xFF\0\x02\x01\0", &imei[..]].concat()).await;
    assert_eq!(host.response().await.unwrap().error(), Some(0));
    let mut overrun = request(DMS, 1, 1, 0x25, &[(0x01, &[0])]);
    overrun[14] = 9;
    host.write(&overrun).await;
    assert_eq!(host.response().await.unwrap().error(), Some(MALFORMED));
    host.write(&overrun[..15]).await;
    tokio::time::sleep(QUIET * 2).await;
    assert_eq!(host.ask(DMS, 0x25, &[]).await.error(), Some(0));

    // Every message, with TLVs of the usual types whose short values are mostly small numbers.
    let mut seed = 17_u64;
    let mut random = move |below: usize| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 33) as usize % below
    };
    for (service, message) in services.into_iter().flat_map(|it| (0..0xB0).map(move |n| (it, n))) {
        // A reset would take the clients away.
        for _ in (0..200).take_while(|_| (service, message) != (DMS, 0x2E)) {
            let values = [0x01, 0x02, 0x03, 0x10, 0x11, 0x14, 0x19, 0x31].map(|id| {
                let length = [1, 1, 1, 2, 2, 3, 4, 4, 7, 8, 0][random(11)];
                (id, Vec::from_iter((0..length).map(|_| [0, 0, 1, 2, 4, 5, 0xFF][random(7)])))
            });
            let tlvs = values.iter().filter(|_| random(4) > 0).map(|(id, it)| (*id, &it[..]));
            let response = host.ask(service, message, &tlvs.collect::<Vec<_>>()).await;
            assert_eq!(response.name(), (service, 1, message));
            if response.error() == Some(71) {
                break;
            }
        }
    }
}
