//! The virtual module's QMI port, as libqmi's `qmicli` reads it.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::IpAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use ecall_sim::modem::{
    Activation, Card, CsEvent, CsOutcome, Gnss, ModemSettings, Radio, Service, VirtualModem,
};
use nix::fcntl::OFlag;
use tokio::task::spawn_blocking;

use crate::qmi::{CTL, DMS, NAS, UIM, VOICE, WDS, request};
use crate::serve::{BINARY, Serve, skip};

const KEEP: &str = "--client-no-release-cid";

fn is_installed() -> bool {
    let is_installed = Command::new("qmicli").arg("--version").output().is_ok();
    if !is_installed {
        skip("qmicli is not installed");
    }
    is_installed
}

/// With `--verbose-full`, libqmi decodes every message that it receives, even one meant for another client.
fn command(port: &Path, arguments: &str) -> Command {
    let mut command = Command::new("qmicli");
    command.arg("--device").arg(port).args(["--device-open-qmi", "--verbose-full"]);
    command.args(arguments.split(' '));
    command
}

/// All that `qmicli` printed, with each run of white space as one space.
struct Output(String);

impl Output {
    fn of(port: &Path, arguments: &str) -> Self {
        let output = command(port, arguments).output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        Self(text.split_whitespace().filter(|&word| word != "<<<<<<").collect::<Vec<_>>().join(" "))
    }

    /// Whether libqmi found a TLV too short or too long, or a frame that it could not read.
    fn has_complaint(&self) -> bool {
        ["ERROR", "Additional unexpected", "bytes unread", "nvalid QMI message", "framing error"]
            .iter()
            .any(|complaint| self.0.contains(complaint))
    }

    #[track_caller]
    fn has(&self, texts: &[&str]) -> &Self {
        assert!(!self.has_complaint(), "{}", self.0);
        for text in texts {
            assert!(self.0.contains(text), "no {text:?} in {}", self.0);
        }
        self
    }

    /// The quoted value after `label`.
    fn value(&self, label: &str) -> &str {
        self.0.split_once(&format!("{label}: '")).unwrap().1.split_once('\'').unwrap().0
    }
}

struct Bench {
    module: VirtualModem,
    port: PathBuf,
}

impl Bench {
    fn start(change: impl FnOnce(&mut ModemSettings)) -> Option<Self> {
        let mut settings = ModemSettings::default();
        settings.qmi_port = true;
        change(&mut settings);
        let module = is_installed().then(|| VirtualModem::start(settings).unwrap())?;
        Some(Self { port: module.qmi_path().unwrap().into(), module })
    }

    async fn run(&self, arguments: &str) -> Output {
        let (port, arguments) = (self.port.clone(), arguments.to_owned());
        spawn_blocking(move || Output::of(&port, &arguments)).await.unwrap()
    }

    /// Sends a request for which `qmicli` has no option, as client 1. The response stays unread.
    async fn send(&self, service: u8, message: u16, tlvs: &[(u8, &[u8])]) {
        let count = self.module.qmi_requests().len();
        let mut options = fs::File::options();
        let mut port = options.write(true).custom_flags(OFlag::O_NOCTTY.bits()).open(&self.port);
        let frame = request(service, u8::from(service != CTL), 0x80, message, tlvs);
        port.as_mut().unwrap().write_all(&frame).unwrap();
        self.module.until(|module| module.qmi_requests().len() > count).await;
    }

    async fn allocate(&self, service: u8) {
        self.send(CTL, 0x22, &[(0x01, &[service])]).await;
    }

    /// libqmi's decoding of all that waits unread on the port.
    async fn overhear(&self) -> Output {
        self.run("--get-service-version-info").await
    }

    /// Starts the bearer of `profile` on a link of the same number. Returns the options that name
    /// its client, and the session's handle.
    async fn start_bearer(&self, profile: u8, version: u8) -> (String, String) {
        let link = format!("mux-id={profile},ep-type=hsusb,ep-iface-number=4");
        let bound = self.run(&format!("--wds-bind-mux-data-port={link} {KEEP}")).await;
        let client = format!("--client-cid={} {KEEP}", bound.has(&[]).value("CID"));
        let family = self.run(&format!("{client} --wds-set-ip-family={version}")).await;
        assert!(!family.has(&[]).0.contains("FAILURE"));
        let started =
            self.run(&format!("{client} --wds-start-network=3gpp-profile={profile}")).await;
        let handle = started.has(&["Network started"]).value("Packet data handle").to_owned();
        (client, handle)
    }
}

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

#[tokio::test]
async fn it_reads_the_identity_and_switches_and_resets_the_module() {
    let Some(bench) = Bench::start(|it| it.imei = "490154203237518".into()) else { return };
    bench.overhear().await.has(&["wds (1.67)", "uim (1.46)", "loc (2.0)"]);
    bench.run("--dms-get-ids").await.has(&["IMEI: '490154203237518'"]);
    bench.run("--dms-get-manufacturer").await.has(&["Manufacturer: 'ecall-sim'"]);
    bench.run("--dms-get-model").await.has(&["Model: 'Virtual modem'"]);
    bench.run("--dms-get-revision").await.has(&[&format!("'{}'", env!("CARGO_PKG_VERSION"))]);
    bench.run("--dms-set-operating-mode=low-power").await.has(&["set successfully"]);
    assert!(!bench.module.is_radio_on());
    bench.run("--dms-get-operating-mode").await.has(&["Mode: 'low-power'"]);
    bench.run("--dms-set-operating-mode=offline").await.has(&["set successfully"]);
    bench.run("--dms-set-operating-mode=online").await.has(&["'InvalidTransition'"]);
    assert_eq!(bench.module.qmi_clients(), []);

    let reset = bench.run("--dms-set-operating-mode=reset").await;
    reset.has(&["set successfully", "\"Sync\" (0x0027)", "'InvalidClientId'"]);
    assert_eq!(bench.module.resets(), 1);
    bench.run("--dms-get-operating-mode").await.has(&["Mode: 'online'"]);
    bench.run("--dms-get-time").await.has(&["'InvalidQmiCommand'"]);
}

#[tokio::test]
async fn it_reads_the_system_information_on_lte_and_nr() {
    let Some(bench) = Bench::start(|it| it.network.area = 0x1234) else { return };
    bench.run("--nas-get-system-info").await.has(&[
        "LTE service: Status: 'available' True Status: 'available'",
        "Domain: 'cs-ps' Service capability: 'cs-ps' Roaming status: 'off'",
        "Cell ID: '107216' MCC: '001' MNC: '01' Tracking Area Code: '4660'",
        "IMS voice support: 'yes' Cell access: 'all-calls'",
    ]);
    bench.run("--nas-get-serving-system").await.has(&[
        "Registration state: 'registered' CS: 'attached' PS: 'attached'",
        "[0]: 'lte' Roaming status: 'off'",
        "3GPP cell ID: '107216'",
        "LTE tracking area code: '4660'",
    ]);
    let location = bench.run("--nas-get-cell-location-info").await;
    location.has(&["PLMN: '00101' Tracking Area Code: '4660' Global Cell ID: '107216'"]);
    bench.run("--nas-get-signal-info").await.has(&["RSSI: '-73 dBm'"]);
    bench.allocate(NAS).await;
    bench.send(NAS, 0x33, &[(0x10, &[1])]).await;
    bench.run("--nas-get-system-selection-preference").await.has(&["Emergency mode: 'yes'"]);

    bench.module.change_network(|network| network.service = Service::EmergencyOnly);
    let limited = bench.run("--nas-get-system-info").await;
    limited.has(&["LTE service: Status: 'limited'", "'no' Cell access: 'emergency-only'"]);

    bench.module.change_network(|network| {
        network.service = Service::Registered;
        network.operator = "310260".into();
        network.radio = Radio::Nr;
        network.area = 0x01_0203;
        network.cell = 0xA_0000_0001;
    });
    bench.run("--nas-get-system-info").await.has(&[
        "LTE service: Status: 'none'",
        "5G SA service: Status: 'available'",
        "Domain: 'ps' Service capability: 'ps' Roaming status: 'on'",
        "MCC: '310' MNC: '260'",
    ]);
    let location = bench.run("--nas-get-cell-location-info").await;
    // `qmicli` prints a three-digit MNC in its packed order, so the PLMN is checked as bytes.
    location
        .has(&["value = 13:00:62:", "Tracking Area Code: '66051' Global Cell ID: '42949672961'"]);

    bench.module.change_network(|network| network.service = Service::Searching);
    bench.run("--nas-get-serving-system").await.has(&["state: 'not-registered-searching'"]);
    bench.run("--nas-get-cell-location-info").await.has(&["'NoNetworkFound'"]);
}

#[tokio::test]
async fn it_reads_the_card_and_its_files() {
    let Some(bench) = Bench::start(|_| {}) else { return };
    bench.run("--uim-get-card-status").await.has(&[
        "Primary GW: slot '1', application '1'",
        "Card state: 'present'",
        "'usim (2)' Application state: 'ready' Application ID: A0:00:00:00:87:10:02:",
        "'isim (5)' Application state: 'detected' Application ID: A0:00:00:00:87:10:04:",
        "PIN1 state: 'disabled'",
    ]);
    let imsi = bench.run("--uim-read-transparent=0x3F00,0x7FFF,0x6F07").await;
    imsi.has(&["SW1: '0x90' SW2: '0x00' Read result: 08:09:10:10:10:32:54:76:98"]);
    let directory = bench.run("--uim-get-file-attributes=0x3F00,0x2F00").await;
    directory.has(&["File type: linear-fixed Record size: 26 Record count: 3"]);
    let record = bench.run("--uim-read-record=record-number=2,file=0x3F00-0x2F00").await;
    record.has(&["Read result: 61:18:4F:10:A0:00:00:00:87:10:04:"]);
    let misplaced = bench.run("--uim-read-transparent=0x3F00,0x6F07").await;
    misplaced.has(&["'SimFileNotFound'", "SW1: '0x6a' SW2: '0x82'"]);

    bench.module.swap_card(None, Card::default());
    bench.run("--uim-get-card-status").await.has(&["Card state: 'absent'"]);
    bench.run("--uim-read-transparent=0x3F00,0x2FE2").await.has(&["'UimUninitialized'"]);
}

#[tokio::test]
async fn it_lists_and_changes_the_profiles_and_the_data_format() {
    let Some(bench) = Bench::start(|_| {}) else { return };
    let created = bench.run("--wds-create-profile=3gpp,name=car,apn=old,pdp-type=IPV6").await;
    created.has(&["Profile index: '4'"]);
    bench.run("--wds-modify-profile=3gpp,4,apn=new").await.has(&["successfully modified"]);
    bench.run("--wds-get-profile-list=3gpp").await.has(&[
        "APN: 'ims' APN type: 'ims' PDP type: 'ipv4-or-ipv6' PDP context number: '2'",
        "APN: 'sos' APN type: 'emergency' PDP type: 'ipv4-or-ipv6' PDP context number: '3'",
        "[4] 3gpp - car ",
        "APN: 'new' APN type: 'none' PDP type: 'ipv6' PDP context number: '4'",
    ]);
    let mismatch = bench.run("--wds-start-network=3gpp-profile=4,ip-type=4").await;
    mismatch.has(&["ip-version-mismatch"]);
    bench.run("--wds-delete-profile=3gpp,4").await.has(&["successfully deleted"]);
    bench.run("--wds-modify-profile=3gpp,4,apn=new").await.has(&["invalid-profile-number"]);
    bench.run("--wds-start-network=3gpp-profile=4").await.has(&["'InvalidProfile'"]);

    let format = "link-layer-protocol=raw-ip,ul-protocol=qmap,dl-protocol=qmap";
    bench.run(&format!("--wda-set-data-format={format}")).await.has(&["Successfully set"]);
    let format = bench.run("--wda-get-data-format").await;
    format.has(&["protocol: 'raw-ip'", "Downlink data aggregation protocol: 'qmap'"]);
}

#[tokio::test]
async fn it_starts_both_bearers_and_reads_them_in_ipv4_and_ipv6() {
    let Some(bench) = Bench::start(|settings| {
        let emergency = &mut settings.bearers.emergency;
        emergency.address = address("192.0.2.10");
        emergency.second_address = Some(address("2001:db8::10"));
        emergency.pcscfs = vec![address("192.0.2.77"), address("2001:db8::77")];
        settings.bearers.normal.address = address("198.51.100.5");
    }) else {
        return;
    };
    let (ipv4, handle) = bench.start_bearer(3, 4).await;
    let (ipv6, _) = bench.start_bearer(3, 6).await;
    assert!(bench.module.has_emergency_bearer() && !bench.module.has_normal_bearer());
    let (normal, _) = bench.start_bearer(2, 4).await;
    let read = async |client| bench.run(&format!("{client} --wds-get-current-settings")).await;
    read(&ipv4).await.has(&["IP Family: IPv4 IPv4 address: 192.0.2.10 ", "MTU: 1400"]);
    read(&ipv6).await.has(&["IP Family: IPv6 IPv6 address: 2001:db8::10/64 ", "MTU: 1400"]);
    read(&normal).await.has(&["IPv4 address: 198.51.100.5 "]);

    // `qmicli` does not ask for the P-CSCF. libqmi prints 192.0.2.77 as a number.
    bench.send(WDS, 0x2D, &[(0x10, &[0, 0x08, 0, 0])]).await;
    bench.overhear().await.has(&["\"PCSCF Server Address List\" (0x23)", "3221226061"]);
    bench.send(WDS, 0x03, &[(0x12, &[1])]).await;
    bench.module.change_bearers(|it| it.emergency.pcscfs[0] = address("192.0.2.78"));
    bench.overhear().await.has(&["(0x008C)", "translated = pcscf-server-address-list"]);

    bench.run(&format!("{ipv4} --wds-stop-network=7")).await.has(&["'InvalidHandle'"]);
    bench.run(&format!("{ipv4} --wds-stop-network={handle}")).await.has(&["Network stopped"]);
    read(&ipv4).await.has(&["'OutOfCall'"]);
    assert!(bench.module.has_emergency_bearer());
    bench.run(&format!("{} --wds-noop", ipv6.split(' ').next().unwrap())).await.has(&[]);
    assert!(!bench.module.has_emergency_bearer());

    let status = format!("{normal} --wds-get-packet-service-status");
    bench.run(&status).await.has(&["Connection status: 'connected'"]);
    bench.module.lose_normal_bearer();
    let lost = bench.run(&status).await;
    lost.has(&["\"Packet Service Status\"", "reason = '36'", "status: 'disconnected'"]);
}

#[tokio::test]
async fn it_names_each_reason_why_a_bearer_does_not_start() {
    let Some(bench) = Bench::start(|_| {}) else { return };
    let start = async |version| {
        bench.run(&format!("--wds-start-network=3gpp-profile=3,ip-type={version}")).await
    };
    start(6).await.has(&["[3gpp] ipv4-only-allowed"]);
    bench.module.change_bearers(|it| it.emergency.address = address("::1"));
    start(4).await.has(&["[3gpp] ipv6-only-allowed"]);
    bench.module.change_bearers(|it| it.emergency.activation = Activation::Refused);
    start(6).await.has(&["[3gpp] option-unsubscribed"]);
    bench.module.change_bearers(|it| it.emergency.activation = Activation::Stuck);
    bench.allocate(WDS).await;
    bench.send(WDS, 0x20, &[(0x31, &[3])]).await;
    bench.send(WDS, 0x02, &[(0x01, &[0x80, 0])]).await;
    bench.overhear().await.has(&["\"Abort\" (0x0002)", "FAILURE: Aborted"]);
    bench.run(&format!("--wds-start-network=apn=ims {KEEP}")).await.has(&["Network started"]);
    start(6).await.has(&["[internal] interface-in-use-config-match"]);
    bench.module.switch_radio(false);
    start(6).await.has(&["[cm] no-service"]);
}

#[tokio::test]
async fn it_follows_nmea() {
    let Some(bench) = Bench::start(|_| {}) else { return };
    bench.module.set_gnss(Gnss::Fix);
    bench.run("--loc-set-nmea-types=rmc").await.has(&["Successfully set"]);
    bench.run("--loc-get-nmea-types").await.has(&["NMEA types: rmc "]);
    bench.run("--loc-stop").await.has(&["Successfully stopped"]);
    bench.run(&format!("--loc-start {KEEP}")).await.has(&["Successfully started"]);
    let mut follower = command(&bench.port, "--loc-follow-nmea");
    let mut child = follower.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
    let first = spawn_blocking(|| { lines }.find(|line| line.starts_with('$')));
    let first = tokio::time::timeout(std::time::Duration::from_secs(60), first).await;
    child.kill().unwrap();
    child.wait().unwrap();
    let sentence = first.unwrap().unwrap().unwrap();
    assert!(sentence.starts_with("$GPRMC,") && sentence.contains(",A,4851.5040,N,"), "{sentence}");
}

#[tokio::test]
async fn it_decodes_the_indications_and_the_calls_that_it_cannot_ask_for() {
    let Some(bench) = Bench::start(|it| it.cs_psap.outcome = CsOutcome::Stays) else { return };
    for service in [DMS, NAS, UIM, VOICE] {
        bench.allocate(service).await;
    }
    bench.send(DMS, 0x01, &[(0x14, &[1])]).await;
    bench.send(NAS, 0x03, &[(0x18, &[1])]).await;
    bench.send(UIM, 0x2E, &[(0x01, &[1, 0, 0, 0])]).await;
    bench.module.change_network(|network| network.cell = 77);
    bench.overhear().await.has(&[
        "\"Serving System\" (0x0024)",
        "\"CID 3GPP\" (0x1e) length = 4 value = 4D:00:00:00 translated = 77",
        "\"LTE TAC\" (0x25)",
        "\"System Info\" (0x004E)",
        "cid_valid = 'yes' cid = '77'",
    ]);
    bench.module.change_network(|network| network.radio = Radio::Nr);
    bench.overhear().await.has(&[
        "\"NR5G Service Status Info\" (0x4c) length = 3 value = 02:02:01",
        "\"NR5G System Info\" (0x4d)",
    ]);

    bench.send(VOICE, 0x20, &[(0x01, b"112"), (0x10, &[12]), (0x14, &[0x40])]).await;
    while bench.module.next_cs_event().await != CsEvent::Answered {}
    bench.send(VOICE, 0x2F, &[]).await;
    bench.send(VOICE, 0x21, &[(0x01, &[2])]).await;
    bench.overhear().await.has(&[
        "\"Call ID\" (0x10) length = 1 value = 02",
        "state = 'origination' type = 'emergency' direction = 'mo' mode = 'umts'",
        "state = 'conversation'",
        "\"Get All Call Info\" (0x002F)",
        "state = 'end'",
    ]);
    bench.module.ring();
    bench.send(VOICE, 0x22, &[(0x01, &[2])]).await;
    let answered = bench.overhear().await;
    answered.has(&["state = 'incoming' type = 'voice' direction = 'mt'", "'07700900112'"]);

    bench.module.swap_card(None, Card::default());
    bench.module.switch_radio(false);
    bench.overhear().await.has(&["card_state = 'absent'", "translated = low-power"]);
}

#[tokio::test]
async fn a_tlv_of_the_wrong_size_would_be_noticed() {
    let Some(bench) = Bench::start(|_| {}) else { return };
    // The system information's indication, with an LTE status of two bytes and then of four.
    for frame in
        ["011100800301040000_4e00_0500_1402000202", "011300800301040000_4e00_0700_14040002020100"]
    {
        bench.module.send_qmi(&hex::decode(frame.replace('_', "")).unwrap());
        let output = bench.overhear().await;
        assert!(output.has_complaint(), "{}", output.0);
    }
}

#[test]
fn serve_links_the_port_and_its_console_acts_on_it() {
    if !is_installed() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let [at, qmi] = ["at", "qmi"].map(|name| folder.path().join(name));
    let [at_option, qmi_option] =
        [("modem", &at), ("qmi", &qmi)].map(|(name, path)| format!("--{name}={}", path.display()));
    for options in [&[qmi_option.as_str()][..], &[&qmi_option, &at_option]] {
        let mut serve = Serve::start_with("127.0.0.1:0", "ack", options);
        serve.expect("QMI port is at");
        assert_eq!(at.exists(), options.len() == 2);
        Output::of(&qmi, "--dms-get-ids").has(&["IMEI: '352099001761481'"]);
        serve.type_line("sim out");
        serve.type_line("unplug");
        serve.expect("unplugged");
        assert!(fs::symlink_metadata(&qmi).is_err());
        serve.type_line("plug");
        serve.expect("plugged in");
        Output::of(&qmi, "--uim-get-card-status").has(&["Card state: 'absent'"]);
        serve.stop();
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    }

    let mut serve = Command::new(BINARY);
    serve.args(["serve", "--listen", "127.0.0.1:0", "--no-ipsec", &qmi_option, "--modem"]);
    let output = serve.arg(&qmi).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("name the same path"));
}
