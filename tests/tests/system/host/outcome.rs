//! The exit status says what `ended` says.

use super::*;

#[test]
fn a_delivery_that_the_psap_takes_back_gives_exit_status_1() {
    for caller in [Caller::Call, Caller::ReferenceUe] {
        let (mut bench, invite) = Bench::calling(caller, folder(), "");
        let mut dialog = bench.answer(&invite, false);
        // Our 200 to this INFO counts as delivery, until the ack says otherwise.
        let info = bench.fetch_msd(&mut dialog);
        bench.send_control(&mut dialog, &ack(&info, false));
        bench.send(dialog.request(Method::Bye));
        assert_eq!(bench.process.wait(), Some(1));
        assert!(bench.process.stderr().contains("error: the MSD was not delivered"));
    }
}
