//! What is done before any crash: profiles, the data format and the binding of clients.

use ecall_modem::qmi::{Bus, Endpoint, Framing};
use tokio::io::AsyncWriteExt;

use super::*;

const WDA: u8 = 0x1A;
const SET_FORMAT: u16 = 0x20;
const NOT_SUPPORTED: Option<u16> = Some(94);

fn links_on_usb(is_shared: bool) -> DataLinks {
    [33, 34].map(|mux_id| DataLink {
        mux_id,
        endpoint: Some(Endpoint { bus: Bus::Usb, interface: 4 }),
        index: Some(mux_id.into()),
        framing: Some(Framing { is_raw_ip: true, batch_size: Some(4100), is_shared }),
        is_awaited: false,
    })
}

fn has_shortfall(bench: &Bench, words: &str) -> bool {
    bench.driver.bearer_shortfalls().iter().any(|it| it.contains(words))
}

#[tokio::test(start_paused = true)]
async fn profiles_are_made_only_where_they_are_missing_and_only_once() {
    assert_eq!(Bench::start().await.requests(WDS, CREATE_PROFILE).len(), 0);

    let first = Bench::on(module(|it| it.quirks.no_contexts = true)).await;
    first.driver.close().await;
    let bench = Bench::on(first.module).await;
    assert_eq!(bench.requests(WDS, CREATE_PROFILE).len(), 2);
    assert_eq!(bench.open().await.unwrap().pcscfs.len(), 2);
    assert_eq!(bench.driver.open_bearer(Purpose::Normal).await.unwrap().pcscfs.len(), 1);
    assert!(bench.module.has_emergency_bearer() && bench.module.has_normal_bearer());
}

#[tokio::test(start_paused = true)]
async fn no_session_is_up_when_a_late_link_has_the_data_format_set() {
    let awaited =
        [33, 34].map(|mux_id| DataLink { mux_id, is_awaited: true, ..DataLink::default() });
    let bench = Bench::with(module(|_| {}), awaited, |_| {}).await;
    let start = Instant::now();
    let error = bench.open().await.unwrap_err().to_string();
    assert!(error.ends_with("its network interface does not exist"), "{error}");
    assert_eq!(start.elapsed(), Duration::from_secs(3));

    let make_links = async {
        sleep(Duration::from_secs(2)).await;
        bench.links.send_replace(Some(links_on_usb(false)));
    };
    tokio::join!(bench.open(), make_links).0.unwrap();
    let sent = bench.module.qmi_requests().into_iter().map(|it| (it.service, it.message));
    let of_interest = [(WDA, SET_FORMAT), (WDS, START)];
    let sent: Vec<_> = sent.filter(|it| of_interest.contains(it)).collect();
    assert_eq!(sent, [(WDA, SET_FORMAT), (WDS, START), (WDS, START)]);
}

#[tokio::test(start_paused = true)]
async fn the_self_test_fails_only_if_the_emergency_bearer_has_no_client_at_all() {
    for (free, passes) in [(0, false), (1, true)] {
        let module = module(|it| it.quirks.latency = None);
        let mut other_program = module.qmi_opener()().unwrap();
        for _ in 0..32 - free {
            let allocate = [1, 15, 0, 0, 0, 0, 0, 1, 0x22, 0, 4, 0, 1, 1, 0, WDS];
            other_program.write_all(&allocate).await.unwrap();
        }
        sleep(ROUND_TRIP).await;
        let bench = Bench::on(module).await;
        assert_eq!(bench.driver.self_test().await.is_ok(), passes, "{free}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_that_passes_at_once_leaves_nothing_undone() {
    let refusable = [(WDS, BIND), (WDS, 0x2A), (WDS, 0x2B), (WDA, 0x21), (WDA, SET_FORMAT)];
    for (service, message) in refusable {
        let module = module(|it| it.quirks.latency = None);
        module.refuse_qmi(service, message, Some(3));
        let links = watch::Sender::new(Some(links_on_usb(false)));
        let mut settings = qmi::Settings::new("qmi");
        settings.data_links = DataLinkSource(links.subscribe());
        let open = module.qmi_opener();
        let bench =
            Bench { driver: qmi::Modem::start_on(settings, move |_| open()), module, links };
        sleep(Duration::from_millis(100)).await;
        assert!(!bench.requests(service, message).is_empty(), "{message:#x}");
        bench.module.refuse_qmi(service, message, None);
        sleep(Duration::from_secs(5)).await;
        assert_eq!(bench.driver.bearer_shortfalls(), [""; 0], "{message:#x}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_profile_is_made_while_the_others_cannot_be_read() {
    for message in [0x2A, 0x2B] {
        let module = module(|_| {});
        module.refuse_qmi(WDS, message, Some(3));
        let bench = Bench::on(module).await;
        assert_eq!(bench.requests(WDS, CREATE_PROFILE).len(), 0);
        assert!(has_shortfall(&bench, "the emergency bearer has no profile"));
        // Once they can be, the emergency bearer is not requested by its APN any more.
        bench.module.refuse_qmi(WDS, message, None);
        assert_eq!(bench.open().await.unwrap().cid, 3);
        assert!(bench.module.has_emergency_bearer());
    }
}

#[tokio::test(start_paused = true)]
async fn a_module_that_makes_no_profile_is_asked_for_less_and_then_for_the_apn() {
    let module = module(|it| it.quirks.no_contexts = true);
    module.refuse_qmi(WDS, CREATE_PROFILE, NOT_SUPPORTED);
    let bench = Bench::on(module).await;
    let tries = bench.requests(WDS, CREATE_PROFILE).into_iter();
    let tries = tries.filter(|it| it.tlv(0x14) == Some(b"sos") && it.tlv(0x10).is_some());
    let flags: Vec<_> = tries.map(|it| [0x36, 0x1F].map(|tag| it.tlv(tag).is_some())).collect();
    assert_eq!(flags, [[true, true], [true, false], [false, true], [false, false]]);
    assert!(has_shortfall(&bench, "by its APN alone") && has_shortfall(&bench, "QMI error 94"));
    assert_eq!(bench.open().await.unwrap().cid, 0);
    assert_eq!(bench.requests(WDS, START)[0].tlv(0x14), Some(&b"sos"[..]));
}

#[tokio::test(start_paused = true)]
async fn the_format_is_set_once_and_then_each_client_is_bound() {
    let first = Bench::with(module(|_| {}), links_on_usb(false), |_| {}).await;
    let binds = first.requests(WDS, BIND);
    let bound = binds.iter().map(|it| [it.tlv(0x10).unwrap(), it.tlv(0x11).unwrap()].concat());
    assert_eq!(bound.collect::<Vec<_>>(), [33, 33, 34, 34].map(|id| [2, 0, 0, 0, 4, 0, 0, 0, id]));
    first.driver.close().await;

    let bench = Bench::with(first.module, links_on_usb(false), |_| {}).await;
    let [set] = &bench.requests(WDA, SET_FORMAT)[..] else { panic!("not set exactly once") };
    let number = |tag| u32::from_le_bytes(set.tlv(tag).unwrap().try_into().unwrap());
    assert_eq!([0x11, 0x12, 0x13, 0x16].map(number), [2, 5, 5, 4096]);
    assert!(set.transaction < binds[0].transaction);
    assert_eq!(bench.driver.bearer_shortfalls(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn the_format_is_not_changed_under_another_programs_sessions() {
    let mut bench = Bench::with(module(|_| {}), links_on_usb(true), |_| {}).await;
    assert_eq!(bench.requests(WDA, SET_FORMAT).len(), 0);
    assert!(has_shortfall(&bench, "another program uses that device"));
    bench.links.send_replace(Some(links_on_usb(false)));
    bench.reports().await;
    assert_eq!(bench.requests(WDA, SET_FORMAT).len(), 1);
}

#[tokio::test(start_paused = true)]
async fn without_a_bind_the_emergency_bearer_takes_the_one_device() {
    let module = module(|_| {});
    module.refuse_qmi(WDS, BIND, NOT_SUPPORTED);
    let mut bench = Bench::on(module).await;
    assert!(has_shortfall(
        &bench,
        "does not bind the emergency bearer to the link with mux id 112"
    ));
    bench.driver.open_bearer(Purpose::Normal).await.unwrap();
    assert_eq!(bench.timed_open().await.0.len(), 2);
    assert_eq!(bench.reports().await, [Report::BearerLost(Purpose::Normal)]);
    bench.driver.open_bearer(Purpose::Normal).await.unwrap_err();
    assert!(bench.module.has_emergency_bearer());
    bench.driver.close_bearer(Purpose::Emergency);
    bench.reports().await;
    bench.driver.open_bearer(Purpose::Normal).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_module_without_wds_fails_each_request_with_the_cause() {
    let bench = Bench::on(module(|it| it.quirks.no_qmi_services = vec![WDS])).await;
    let error = bench.open().await.unwrap_err().to_string();
    assert!(error.contains("no WDS client: QMI error 31"), "{error}");
}
