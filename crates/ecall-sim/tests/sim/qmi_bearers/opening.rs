//! Opening and closing a bearer.

use ecall_sim::modem::Activation;

use super::*;

const BOTH: [&str; 2] = ["192.0.2.10", "2001:db8::10"];

#[tokio::test(start_paused = true)]
async fn a_bearer_takes_two_round_trips_and_no_other_request() {
    let bench = Bench::start().await;
    let (before, start) = (bench.module.qmi_requests().len(), Instant::now());
    bench.driver.switch_radio_on();
    let bearer = bench.open().await.unwrap();
    assert_eq!(start.elapsed(), 2 * ROUND_TRIP);
    let sent =
        bench.module.qmi_requests().into_iter().skip(before).map(|it| (it.service, it.message));
    assert_eq!(sent.collect::<Vec<_>>(), [START, START, READ, READ].map(|it| (WDS, it)));

    assert_eq!(bearer.addresses, [(ip(BOTH[0]), Some(30)), (ip(BOTH[1]), Some(64))]);
    assert_eq!(bearer.gateways, [ip("192.0.2.9"), ip("2001:db8::13")]);
    assert_eq!(bearer.pcscfs, [ip("192.0.2.1"), ip("2001:db8::1")]);
    assert_eq!((bearer.cid, bearer.mtu), (3, Some(1400)));
    assert_eq!(bench.driver.bearer_shortfalls(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_version_that_is_refused_or_unanswered_holds_nothing_up() {
    let refused = Bench::on(module(|it| it.bearers.emergency.second_address = None)).await;
    assert_eq!(refused.timed_open().await, (vec![BOTH[0].into()], 2 * ROUND_TRIP));

    let mut unanswered = Bench::start().await;
    unanswered.module.stall_qmi(WDS, START, Duration::MAX);
    assert_eq!(unanswered.timed_open().await, (vec![BOTH[1].into()], 2 * ROUND_TRIP));
    sleep(Duration::from_secs(90)).await;
    assert_eq!(unanswered.reports().await, []);
    assert!(unanswered.module.has_emergency_bearer());
}

#[tokio::test(start_paused = true)]
async fn a_version_that_comes_late_is_in_the_next_answer() {
    let mut bench = Bench::start().await;
    bench.module.stall_qmi(WDS, START, Duration::from_secs(3));
    assert_eq!(bench.timed_open().await.0, [BOTH[1]]);
    assert_eq!(bench.reports().await, []);
    assert_eq!(bench.timed_open().await, (BOTH.map(String::from).into(), ROUND_TRIP));
    assert_eq!(bench.requests(WDS, START).len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_version_with_no_pcscf_waits_for_the_other() {
    let by_network = Bench::on(module(|it| it.bearers.emergency.pcscfs.truncate(1))).await;
    let links = by_network.links.borrow().unwrap();
    let by_setting =
        Bench::with(module(|_| {}), links, |it| it.pcscfs = vec![ip("192.0.2.7")]).await;
    for bench in [by_network, by_setting] {
        bench.module.stall_qmi(WDS, START, Duration::from_secs(3));
        assert_eq!(bench.timed_open().await.0, BOTH);
    }
}

#[tokio::test(start_paused = true)]
async fn both_bearers_are_up_at_once_and_are_closed_apart() {
    let mut bench = Bench::start().await;
    let (emergency, normal) = tokio::join!(bench.open(), bench.driver.open_bearer(Purpose::Normal));
    assert_eq!([emergency.unwrap().cid, normal.unwrap().cid], [3, 2]);
    bench.driver.close_bearer(Purpose::Emergency);
    assert_eq!(bench.reports().await, []);
    assert!(!bench.module.has_emergency_bearer() && bench.module.has_normal_bearer());
    assert_eq!(bench.timed_open().await.1, 2 * ROUND_TRIP);

    bench.driver.close().await;
    assert!(!bench.module.has_emergency_bearer() && !bench.module.has_normal_bearer());
    assert_eq!(bench.module.qmi_clients(), []);
}

#[tokio::test(start_paused = true)]
async fn only_the_emergency_bearer_waits_for_a_module_that_has_restarted() {
    // The restart comes while the start is under way, or just before it is asked for.
    for (restart_at, open_at) in [(50, 0), (0, 50)] {
        let bench = Bench::start().await;
        let open = async |purpose| {
            sleep(Duration::from_millis(open_at)).await;
            bench.driver.open_bearer(purpose).await
        };
        let restart = async {
            sleep(Duration::from_millis(restart_at)).await;
            bench.module.restart();
        };
        let (emergency, normal, ()) =
            tokio::join!(open(Purpose::Emergency), open(Purpose::Normal), restart);
        assert_eq!(addresses(&emergency.unwrap()), BOTH);
        assert_eq!(normal, Err(Error::Restarted));
        assert_eq!(bench.driver.self_test().await, Ok(()), "the module is not set up yet");
    }
}

#[tokio::test(start_paused = true)]
async fn the_emergency_bearer_does_not_wait_for_a_module_that_is_silent_after_a_restart() {
    let bench = Bench::start().await;
    bench.module.restart();
    sleep(Duration::from_millis(50)).await;
    bench.module.hang_qmi();
    let start = Instant::now();
    assert_eq!(bench.open().await, Err(Error::QmiSilent));
    assert!(start.elapsed() < Duration::from_secs(3));
}

#[tokio::test(start_paused = true)]
async fn a_refusal_names_the_networks_reason() {
    let bench = Bench::on(module(|it| it.bearers.emergency.activation = Activation::Refused)).await;
    let error = bench.open().await.unwrap_err().to_string();
    assert_eq!(error, "cannot open the bearer: 3GPP reason 33 (service option not subscribed)");
}

#[tokio::test(start_paused = true)]
async fn a_start_that_is_given_up_is_aborted_and_the_next_one_works() {
    for activation in [Activation::Stuck, Activation::Wedged] {
        let bench = Bench::on(module(|it| it.bearers.emergency.activation = activation)).await;
        let close = async {
            sleep(Duration::from_secs(1)).await;
            bench.driver.close_bearer(Purpose::Emergency);
        };
        assert_eq!(tokio::join!(bench.open(), close).0, Err(Error::Interrupted));
        sleep(Duration::from_millis(1)).await;
        bench.module.change_bearers(|it| it.emergency.activation = Activation::Accepted);
        assert!(bench.timed_open().await.1 < Duration::from_secs(2), "{activation:?}");
        // A client that is wedged takes no abort, so the driver has had to replace it.
        if activation == Activation::Wedged {
            continue;
        }
        let started = bench.requests(WDS, START).into_iter().take(2);
        let started: Vec<_> = started.map(|it| it.transaction.to_le_bytes()).collect();
        let aborts = bench.requests(WDS, ABORT);
        assert_eq!(aborts.iter().map(|it| it.tlv(0x01).unwrap()).collect::<Vec<_>>(), started);
    }
}

#[tokio::test(start_paused = true)]
async fn a_success_after_the_caller_has_gone_leaves_no_bearer() {
    for delay in [500, 5000] {
        let mut bench = Bench::on(module(|it| it.bearers.emergency.second_address = None)).await;
        bench.module.stall_qmi(WDS, START, Duration::from_millis(delay));
        timeout(2 * ROUND_TRIP, bench.open()).await.unwrap_err();
        assert_eq!(bench.reports().await, []);
        assert!(!bench.module.has_emergency_bearer());
        // The later success is not waited for: its client is released.
        assert_eq!(bench.requests(WDS, STOP).len(), usize::from(delay == 500));
    }
}

#[tokio::test(start_paused = true)]
async fn a_session_that_is_up_already_is_read() {
    const NO_EFFECT: u16 = 26;
    let mut bench = Bench::start().await;
    bench.open().await.unwrap();
    // The sessions stay up, though the driver is told that they have ended.
    for start in bench.requests(WDS, START) {
        bench.module.send_qmi(&[
            1,
            17,
            0,
            0x80,
            WDS,
            start.client,
            4,
            0,
            0,
            0x22,
            0,
            5,
            0,
            1,
            2,
            0,
            1,
            0,
        ]);
    }
    assert_eq!(bench.reports().await.last(), Some(&Report::BearerLost(Purpose::Emergency)));
    bench.module.refuse_qmi(WDS, START, Some(NO_EFFECT));
    assert_eq!(bench.timed_open().await.0, BOTH);
    bench.driver.close_bearer(Purpose::Emergency);
    bench.reports().await;
    assert!(!bench.module.has_emergency_bearer());
}

#[tokio::test(start_paused = true)]
async fn a_radio_that_is_off_is_switched_on_for_the_bearer() {
    let bench = Bench::start().await;
    bench.module.switch_radio(false);
    bench.driver.switch_radio_on();
    assert_eq!(bench.timed_open().await.0, BOTH);
}
