//! A receiver's position arrives in the MSD: through the real gpsd, a port, or the modem.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use ecall_ivs::{Agent, Config, Kind};
use ecall_msd::Msd;
use ecall_sim::modem::{ModemSettings, VirtualModem};
use ecall_sim::network::{Event, Network};
use ecall_sim::scenario::Scenario;
use ecall_sim::server::Server;
use ecall_tests::{DEADLINE, Port, Process, Protocol, has_tools};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use serde_json::Value;

const CONFIG: &str = r#"
    vehicle = { vin = "ECALLEXAMPLE02020", type = "M1", propulsion = ["electric"] }
    sim = { source = "soft", imsi = "001010123456789", imei = "352099001761481" }
    ims = { security = "giba" }
"#;

/// A place as NMEA writes it, and in milliarcseconds.
type Place = (&'static str, (i32, i32));
const NORTH_EAST: Place = ("5213.273817,N,00514.322083,E", (187_996_429, 18_859_325));
const SOUTH_WEST: Place = ("3351.123456,S,07039.654321,W", (-121_867_407, -254_379_259));

/// What a receiver sends each second as it heads east. `@` is the time, and `#` the place.
type Sentences = &'static [&'static str];
const USUAL: Sentences = &["GPGGA,@,#,1,08,1.0,10.0,M,0.0,M,,", "GPRMC,@,A,#,20.0,90.0,010626,,,A"];
const VTG: &str = "GPVTG,90.0,T,,M,20.0,N,37.0,K,A";
/// The sentences that an ST Teseo III may be set to send.
const WITHOUT_RMC: Sentences = &["GNGNS,@,#,AAN,08,1.0,10.0,0.0,,", VTG, "GPGLL,#,@,A,A"];
/// gpsd 3.22 gives the first two a `status`, and reports the others as ordinary fixes.
const MADE_UP: [Sentences; 4] = [
    &["GPGGA,@,#,8,08,1.0,10.0,M,0.0,M,,", "GPRMC,@,A,#,20.0,90.0,010626,,,S"],
    &["GPGGA,@,#,7,08,1.0,10.0,M,0.0,M,,", "GPRMC,@,A,#,20.0,90.0,010626,,"],
    &["GPRMC,@,A,#,20.0,90.0,010626,,,M"],
    &["GNGNS,@,#,SS,08,1.0,10.0,0.0,,", VTG, "GPGLL,#,@,A,A"],
];

fn epoch(sentences: Sentences, place: Place, second: u32) -> String {
    let time = format!("12{:02}{:02}.00", second / 60 % 60, second % 60);
    let bodies = sentences.iter().map(|body| body.replace('@', &time).replace('#', place.0));
    let sum = |body: &str| body.bytes().fold(0, |sum, byte| sum ^ byte);
    bodies.map(|body| format!("${body}*{:02X}\r\n", sum(&body))).collect()
}

/// Each receiver and place, and whether its position is to be trusted.
fn receivers() -> impl Iterator<Item = (Sentences, Place, bool)> {
    let real = [(USUAL, NORTH_EAST), (USUAL, SOUTH_WEST), (WITHOUT_RMC, SOUTH_WEST)];
    let real = real.into_iter().map(|(sentences, place)| (sentences, place, true));
    real.chain(MADE_UP.map(|sentences| (sentences, NORTH_EAST, false)))
}

struct Pty {
    master: File,
    path: String,
    _slave: std::os::fd::OwnedFd,
}

impl Pty {
    fn open() -> Self {
        let pty = nix::pty::openpty(None, None).unwrap();
        fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
        let path = nix::unistd::ttyname(&pty.slave).unwrap().display().to_string();
        Self { master: pty.master.into(), path, _slave: pty.slave }
    }

    /// As on a wire, what no one reads is lost.
    fn send(&self, text: &str) {
        let _ = (&self.master).write_all(text.as_bytes());
    }
}

/// The first MSD with a position. A call never waits for a fix, so it may take more than one.
async fn located(mut overrides: Vec<String>, mut send: impl FnMut(u32)) -> Msd {
    let network = Network::new(Scenario::DEFAULT, [0; 32]);
    let mut server = Server::bind(([127, 0, 0, 1], 0).into(), network).await.unwrap();
    overrides.push(format!("ims.pcscf='{}'", server.address()));
    let mut agent = Agent::start(Config::parse(CONFIG, &overrides).unwrap()).unwrap();
    let mut ticks = tokio::time::interval(Duration::from_millis(50));
    let (mut second, mut calling) = (0, false);
    let search = async {
        loop {
            tokio::select! {
                _ = ticks.tick() => {
                    second += 1;
                    send(second);
                    if second > 3 && !std::mem::replace(&mut calling, true) {
                        agent.trigger(Kind::Automatic);
                    }
                }
                event = agent.next_event() => {
                    calling &= !matches!(event.unwrap(), ecall_ivs::Event::Ended { .. });
                }
                event = server.next_event() => {
                    if let Event::Msd { msd: Ok(msd), .. } = event && msd.direction.steps() != 255 {
                        return msd;
                    }
                }
            }
        }
    };
    tokio::time::timeout(DEADLINE, search).await.expect("no MSD had a position")
}

#[track_caller]
fn assert_at(msd: &Msd, mas: (i32, i32), is_trusted: bool) {
    assert_eq!((msd.position.latitude_mas(), msd.position.longitude_mas()), mas);
    assert_eq!((msd.direction.degrees(), msd.position_can_be_trusted), (Some(90), is_trusted));
}

#[tokio::test]
async fn what_gpsd_serves_arrives_to_the_milliarcsecond() {
    if !has_tools("positions from gpsd", &["gpsd"]) {
        return;
    }
    for (sentences, place, is_trusted) in receivers() {
        let (pty, port) = (Pty::open(), Port::free());
        let number = port.number().to_string();
        // Started as root, gpsd gives up its rights before it opens the port.
        let open_to_all = std::os::unix::fs::PermissionsExt::from_mode(0o666);
        std::fs::set_permissions(&pty.path, open_to_all).unwrap();
        let mut command = Command::new("gpsd");
        // With a key of its own, it leaves the shared memory of the host's gpsd alone.
        command.env("GPSD_SHM_KEY", "0");
        // Nor does it announce its fixes on the host's D-Bus.
        command.env("DBUS_SYSTEM_BUS_ADDRESS", "disabled:");
        let mut gpsd = Process::spawn(command.args(["-N", "-n", "-b", "-S", &number, &pty.path]));
        gpsd.wait_for_port(Protocol::Tcp, port.number());
        let mut witness = TcpStream::connect(("127.0.0.1", port.number())).unwrap();
        witness.set_read_timeout(Some(DEADLINE)).unwrap();
        witness.write_all(b"?WATCH={\"enable\":true,\"json\":true}\n").unwrap();

        let overrides =
            vec!["position.source=gpsd".into(), format!("position.address=127.0.0.1:{number}")];
        let msd = located(overrides, |second| pty.send(&epoch(sentences, place, second))).await;

        let served = BufReader::new(witness).lines().find_map(|line| {
            let report: Value = serde_json::from_str(&line.unwrap()).unwrap();
            let mas = |key: &str| Some((report[key].as_f64()? * 3_600_000.0).round() as i32);
            mas("lat").zip(mas("lon"))
        });
        assert_eq!(served, Some(place.1));
        assert_at(&msd, place.1, is_trusted);
        gpsd.interrupt();
        gpsd.wait();
    }
}

#[tokio::test]
async fn nmea_from_its_own_port_arrives() {
    for (sentences, place, is_trusted) in receivers() {
        let pty = Pty::open();
        let overrides = vec!["position.source=nmea".into(), format!("position.port={}", pty.path)];
        let msd = located(overrides, |second| pty.send(&epoch(sentences, place, second))).await;
        assert_at(&msd, place.1, is_trusted);
    }
}

#[tokio::test]
async fn a_position_from_the_configuration_arrives_and_is_not_trusted() {
    let keys = ["source=fixed", "latitude=1", "longitude=2", "heading=90", "accuracy=5"];
    let msd = located(keys.map(|key| format!("position.{key}")).into(), |_| {}).await;
    assert_at(&msd, (3_600_000, 7_200_000), false);
}

#[tokio::test]
async fn nmea_from_the_at_port_arrives() {
    let modem = VirtualModem::start(ModemSettings::default()).unwrap();
    let overrides = vec![
        "position.source=modem".into(),
        format!("modem.port={}", modem.path().display()),
        "modem.live=false".into(),
        "modem.ecall_over_ims=yes".into(),
    ];
    let msd = located(overrides, |second| modem.send_line(&epoch(USUAL, NORTH_EAST, second))).await;
    assert_at(&msd, NORTH_EAST.1, true);
}
