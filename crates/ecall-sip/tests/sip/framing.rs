//! Cutting a stream into messages, and finding the next one after a fault.

use ecall_sip::{MAX_MESSAGE_LEN, Method};

use crate::lab::*;

fn bye() -> Vec<u8> {
    theirs(Method::Bye, "1").to_bytes()
}

/// A message of that size whose body is full of what look like messages.
fn sized(size: usize) -> Vec<u8> {
    let with = |length| {
        let body: Vec<u8> = bye().into_iter().cycle().take(length).collect();
        theirs(Method::Info, "2").with_body("a/b", body).to_bytes()
    };
    with(size - (with(10_000).len() - 10_000))
}

#[test]
fn the_largest_message_is_framed() {
    let largest = sized(MAX_MESSAGE_LEN);
    assert_eq!(frames(&[largest.clone(), bye()].concat(), 1460), [largest, bye()]);
}

#[test]
fn keep_alives_noise_and_oversize_messages_are_dropped() {
    let long_head =
        theirs(Method::Info, "2").with("X-Test", "x".repeat(MAX_MESSAGE_LEN)).to_bytes();
    let noise = b"\0\xff noise\r\n".to_vec();
    for fault in [b"\r\n\r\n".to_vec(), noise, sized(MAX_MESSAGE_LEN + 1), long_head] {
        for size in [1, 1460, usize::MAX] {
            assert_eq!(frames(&[bye(), fault.clone(), bye()].concat(), size), [bye(), bye()]);
        }
    }
}

#[test]
fn an_absurd_or_absent_length_does_not_swallow_the_next_message() {
    for header in ["l: 4000000000", "l: -1", "l: many", "X-Test: none"] {
        let head = format!("INFO sip:a SIP/2.0\r\n{header}\r\n\r\n").into_bytes();
        assert_eq!(frames(&[head.clone(), bye()].concat(), 9), [head, bye()]);
    }
}
