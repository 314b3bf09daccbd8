//! What is reported when an open bearer changes or goes.

use super::*;

const LOST: Report = Report::BearerLost(Purpose::Emergency);
const IN_DOUBT: Report = Report::BearerInDoubt(Purpose::Emergency);

async fn opened(change: impl FnOnce(&mut ModemSettings)) -> Bench {
    let bench = Bench::on(module(change)).await;
    bench.open().await.unwrap();
    bench
}

#[tokio::test(start_paused = true)]
async fn a_lost_bearer_is_reported_once_and_opens_again_as_fast() {
    let mut bench = opened(|_| {}).await;
    bench.module.lose_emergency_bearer();
    let reports = bench.reports().await;
    assert!(reports == [LOST] || reports == [IN_DOUBT, LOST], "{reports:?}");
    assert_eq!(bench.timed_open().await.1, 2 * ROUND_TRIP);
}

#[tokio::test(start_paused = true)]
async fn the_loss_of_one_version_counts_as_far_as_a_call_may_be_using_it() {
    let cases: [(&[&str], &[Report]); 4] = [
        (&["192.0.2.1", "2001:db8::1"], &[IN_DOUBT]),
        (&["192.0.2.1"], &[]),
        (&["2001:db8::1"], &[LOST]),
        (&[], &[IN_DOUBT]),
    ];
    for (pcscfs, expected) in cases {
        let pcscfs = pcscfs.iter().copied().map(ip).collect();
        let mut bench = opened(|it| it.bearers.emergency.pcscfs = pcscfs).await;
        bench.module.change_bearers(|it| it.emergency.second_address = None);
        assert_eq!(bench.reports().await, expected);
        assert_eq!(bench.module.has_emergency_bearer(), expected != [LOST]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_address_is_a_loss_and_a_new_pcscf_only_a_doubt() {
    let mut bench = opened(|it| it.bearers.emergency.second_address = None).await;
    bench.module.change_bearers(|it| it.emergency.pcscfs = vec![ip("192.0.2.2")]);
    assert_eq!(bench.reports().await, [IN_DOUBT]);
    assert_eq!(bench.open().await.unwrap().pcscfs, [ip("192.0.2.2")]);
    bench.module.change_bearers(|it| it.emergency.address = ip("192.0.2.22"));
    assert_eq!(bench.reports().await, [LOST]);
    assert_eq!(bench.timed_open().await.0, ["192.0.2.22"]);
}

#[tokio::test(start_paused = true)]
async fn a_bearer_outlasts_a_hang_and_its_later_loss_is_heard() {
    let mut bench = opened(|_| {}).await;
    bench.module.hang_qmi();
    assert_eq!(bench.reports().await, [IN_DOUBT]);
    bench.module.resume();
    assert_eq!(bench.reports().await, []);
    assert!(bench.module.has_emergency_bearer());
    assert_eq!(bench.requests(WDS, START).len(), 2);
    bench.module.lose_emergency_bearer();
    assert_eq!(bench.reports().await.last(), Some(&LOST));
}

#[tokio::test(start_paused = true)]
async fn after_a_restart_the_bearer_is_in_doubt_and_is_prepared_again() {
    let mut bench = opened(|_| {}).await;
    bench.module.restart();
    assert_eq!(bench.reports().await, [IN_DOUBT]);
    assert_eq!(bench.timed_open().await.1, 2 * ROUND_TRIP);
}

#[tokio::test(start_paused = true)]
async fn a_module_that_will_not_read_a_session_does_not_end_it() {
    let mut bench = opened(|_| {}).await;
    bench.module.refuse_qmi(WDS, READ, Some(15));
    assert_eq!(bench.reports().await, []);
    assert_eq!(bench.timed_open().await.0.len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_bearer_is_lost_with_its_link_and_is_bound_to_the_new_one() {
    let links =
        |id, index| [id, 113].map(|mux_id| DataLink { mux_id, index, ..DataLink::default() });
    let mut bench = Bench::with(module(|_| {}), links(112, Some(7)), |_| {}).await;
    bench.open().await.unwrap();
    bench.links.send_replace(Some(links(5, Some(8))));
    assert_eq!(bench.reports().await.last(), Some(&LOST));
    assert_eq!(bench.timed_open().await.1, 2 * ROUND_TRIP);
    let (start, binds) = (bench.requests(WDS, START).pop().unwrap(), bench.requests(WDS, BIND));
    assert_eq!(
        binds.iter().rfind(|it| it.client == start.client).unwrap().tlv(0x11),
        Some(&[5][..])
    );
}

#[tokio::test(start_paused = true)]
async fn a_link_that_is_made_under_an_open_bearer_ends_it_only_if_its_id_is_another() {
    for (mux_id, expected) in [(112, None), (5, Some(&LOST))] {
        let mut bench = opened(|_| {}).await;
        let link = |mux_id| DataLink { mux_id, index: Some(7), ..DataLink::default() };
        bench.links.send_replace(Some([link(mux_id), link(113)]));
        assert_eq!(bench.reports().await.last(), expected);
    }
}
