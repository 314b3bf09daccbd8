//! AUTHENTICATE on virtual time: the queue, broken replies, and what is logged.

use std::time::Duration;

use ecall_aka::{Challenge, Keys, Outcome};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tokio::time::{Instant, sleep};

use super::bench::Bench;
use crate::{Error, Modem};

// TS 35.208 test set 1.
const CHALLENGE: Challenge = Challenge {
    rand: 0x2355_3CBE_9637_A89D_218A_E64D_AE47_BF35_u128.to_be_bytes(),
    autn: 0x55F3_28B4_3577_B9B9_4A9F_FAC3_54DF_AFB3_u128.to_be_bytes(),
};
const RES: &str = "A54211D5E3BA50BF";
const CK: &str = "B40BA9A3C58B2A05BBF0D987B21BF8CB";
const IK: &str = "F769BCD751044604127672711C6D3441";

const AUTHENTICATE: &str =
    "AT+CSIM=78,\"00880081221023553CBE9637A89D218AE64DAE47BF351055F328B43577B9B94A9FFAC354DFAFB3\"";

fn reply(digits: &str) -> &'static str {
    format!("+CSIM: {},\"{digits}\"\r\nOK", digits.len()).leak()
}

fn success() -> &'static str {
    reply(&format!("DB08{RES}10{CK}10{IK}9000"))
}

fn accepted() -> Result<Outcome, Error> {
    let [res, ck, ik] = [RES, CK, IK].map(|digits| hex::decode(digits).unwrap());
    Ok(Outcome::Accepted(Keys::new(&res, &ck, &ik).unwrap()))
}

/// A module that passes APDUs on channel 0 alone.
fn starting() -> Bench {
    let bench = Bench::new();
    bench.answer("AT+CSIM=10,\"80F2000C00\"", reply("9000"));
    bench.answer(AUTHENTICATE, success());
    bench
}

async fn ready() -> Bench {
    let mut bench = starting();
    assert!(bench.status().await.can_authenticate);
    bench.script().commands.clear();
    bench
}

#[tokio::test(start_paused = true)]
async fn a_request_is_queued_by_the_call_and_costs_one_exchange() {
    let bench = ready().await;
    let outcome = bench.modem.authenticate(CHALLENGE);
    sleep(Duration::from_secs(60)).await;
    assert_eq!(bench.script().commands, [AUTHENTICATE]);
    assert_eq!(outcome.await, accepted());
}

#[tokio::test(start_paused = true)]
async fn a_request_made_during_start_up_waits_for_the_card() {
    assert_eq!(starting().modem.authenticate(CHALLENGE).await, accepted());
}

#[tokio::test(start_paused = true)]
async fn a_request_goes_ahead_of_background_reads() {
    let bench = ready().await;
    bench.answer_once("AT+CPIN?", 1000, "+CPIN: READY\r\nOK");
    bench.say("+QUSIM: 1");
    sleep(Duration::from_millis(500)).await;
    assert_eq!(bench.modem.authenticate(CHALLENGE).await, accepted());
    assert_eq!(bench.script().commands[..2], ["AT+CPIN?", AUTHENTICATE]);
}

#[tokio::test(start_paused = true)]
async fn the_queue_is_bounded_and_a_dropped_request_never_reaches_the_card() {
    let bench = ready().await;
    let waiting: Vec<_> = (0..8).map(|_| bench.modem.authenticate(CHALLENGE)).collect();
    assert_eq!(bench.modem.authenticate(CHALLENGE).await, Err(Error::Overloaded));
    drop(waiting);
    sleep(Duration::from_secs(1)).await;
    assert_eq!(bench.script().commands, [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_request_fails_at_once_without_a_module_and_in_time_with_a_hung_one() {
    let mut bench = ready().await;
    bench.script().mute = true;
    let start = Instant::now();
    let limit = Modem::AUTHENTICATE_LIMIT;
    assert_eq!(bench.modem.authenticate(CHALLENGE).await, Err(Error::TimedOut { limit }));
    assert_eq!(start.elapsed(), limit);

    bench.report().await;
    let start = Instant::now();
    assert_eq!(bench.modem.authenticate(CHALLENGE).await, Err(Error::Silent));
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn a_busy_toolkit_and_a_module_that_wants_le_are_asked_again() {
    let with_le = AUTHENTICATE.replace("=78", "=80").replace("B3\"", "B300\"").leak();
    for (status, next) in [("9300", AUTHENTICATE), ("6700", with_le), ("6C00", with_le)] {
        let bench = ready().await;
        bench.answer_once(AUTHENTICATE, 0, reply(status));
        bench.answer(next, success());
        assert_eq!(bench.modem.authenticate(CHALLENGE).await, accepted());
        assert_eq!(bench.script().commands, [AUTHENTICATE, next]);
    }
}

#[tokio::test(start_paused = true)]
async fn each_failure_names_its_cause() {
    for (answer, cause) in [
        (reply("90"), "it has no status word"),
        (reply("9000"), "it has no data"),
        (reply("DD009000"), "it starts with neither DB nor DC"),
        (reply("DC01009000"), "AUTS does not have 14 bytes"),
        (reply(&format!("DB08{RES}10{CK}109000")), "it ends before RES, CK and IK do"),
        (reply(&format!("DB010010{CK}10{IK}9000")), "RES, CK or IK has a wrong length"),
        (reply("6110"), "61xx or 6Cxx came 8 times in a row"),
        (reply("9864"), "the card answered with status 9864"),
        ("+CME ERROR: 3", "the modem refused the command (+CME ERROR: 3)"),
        ("", "the modem did not answer in time"),
    ] {
        let bench = ready().await;
        bench.answer(AUTHENTICATE, answer);
        bench.answer("AT+CSIM=10,\"00C0000010\"", answer);
        let error = bench.modem.authenticate(CHALLENGE).await.unwrap_err().to_string();
        assert!(error.ends_with(cause), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn keys_reach_no_log_however_they_arrive() {
    super::log::start();
    let whole = success();
    let mut arrivals = vec![(0, whole), (5500, whole), (9000, whole)];
    arrivals.push((0, reply(&format!("DB08{RES}10{CK}10{IK}"))));
    arrivals.push((0, format!("+CME ERROR: {CK}").leak()));
    for cut in 0..whole.len() {
        let (head, tail) = whole.split_at(cut);
        arrivals.push((0, format!("{head}\r\n+CIEV: 2,4\r\n{tail}").leak()));
    }
    for (delay_ms, text) in arrivals {
        let bench = ready().await;
        bench.answer_once(AUTHENTICATE, delay_ms, text);
        let result = bench.modem.authenticate(CHALLENGE).await;
        tracing::info!("{result:?}");
        sleep(Duration::from_secs(20)).await;
        bench.say(text);
        bench.say(&format!("+CIEV: 2,{IK}\r\n{}", CK.to_lowercase()));
        sleep(Duration::from_secs(1)).await;
    }

    let text = super::log::take().to_uppercase();
    assert!(text.contains("<- +CSIM [") && text.contains("<- +CIEV: 2,4"));
    for key in [RES, CK, IK] {
        for start in 0..=key.len() - 8 {
            assert!(!text.contains(&key[start..start + 8]), "part of {key} was logged");
        }
    }
}

/// Runs one challenge on a session or on channel 0, against a card that gives `data` in two
/// pieces, each for a GET RESPONSE.
async fn fetch(
    on_session: bool,
    challenge: Challenge,
    data: &[u8],
    cut: usize,
) -> Result<Outcome, Error> {
    let mut bench = starting();
    let (name, session) = if on_session { ("+CGLA", "1,") } else { ("+CSIM", "") };
    let card = |command: &str, response: &str| {
        bench.answer(
            format!("AT{name}={session}{},\"{command}\"", command.len()).leak(),
            format!("{name}: {},\"{response}\"\r\nOK", response.len()).leak(),
        );
    };
    if on_session {
        bench.answer("AT+CCHO=\"A0000000871002\"", "1\r\nOK");
        card("00A40004026FAD", "620882024121800200049000");
        card("00B0000004", "000000029000");
    }
    let [rand, autn] = [challenge.rand, challenge.autn].map(hex::encode_upper);
    let (all, rest) = (data.len(), data.len() - cut);
    card(&format!("008800812210{rand}10{autn}"), &format!("61{all:02X}"));
    card(&format!("00C00000{all:02X}"), &format!("{}61{rest:02X}", hex::encode(&data[..cut])));
    card(&format!("00C00000{rest:02X}"), &format!("{}9000", hex::encode(&data[cut..])));
    bench.status().await;
    bench.modem.authenticate(challenge).await
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(102), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_challenge_and_keys_survive_csim_and_cgla(
        on_session: bool,
        [rand, autn, ck, ik] in any::<[[u8; 16]; 4]>(),
        res in prop::collection::vec(any::<u8>(), 4..=16),
        cut in 1..40_usize,
    ) {
        let data = [&[0xDB, res.len() as u8], &res[..], &[16], &ck, &[16], &ik].concat();
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build().unwrap();
        let outcome = runtime.block_on(fetch(on_session, Challenge { rand, autn }, &data, cut));
        prop_assert_eq!(outcome, Ok(Outcome::Accepted(Keys::new(&res, &ck, &ik).unwrap())));
    }
}
