//! Finds an IMEI or an IMSI in a line. The standard gives these replies no prefix, and modules add
//! prefixes, labels, quotes and further values of their own.

/// The first value of `line` that has the length of an IMEI: 14 digits, and then perhaps the check
/// digit, the software version or both.
pub(crate) fn imei_in(line: &str) -> Option<String> {
    values(line, &["+CGSN", "+GSN", "IMEI", "IMEI1", "IMEISV"])
        .map(|value| value.replace('-', ""))
        .find(|value| (14..=17).contains(&value.len()) && is_digits(value))
}

/// The first value of `line`, if it has the length of an IMSI. The card's filler `F` is dropped.
pub(crate) fn imsi_in(line: &str) -> Option<&str> {
    let first = values(line, &["+CIMI", "IMSI"]).next().map(|it| it.trim_end_matches(['F', 'f']));
    first.filter(|value| (6..=15).contains(&value.len()) && is_digits(value))
}

/// The values after the last colon. There are none if anything but `labels` comes before it, or if
/// the line is an NMEA sentence.
fn values<'a>(line: &'a str, labels: &[&str]) -> impl Iterator<Item = &'a str> + use<'a> {
    let mut parts = line.rsplit(':');
    let values = parts.next().unwrap_or_default();
    let is_label =
        |part: &str| labels.iter().any(|it| it.eq_ignore_ascii_case(part.trim_matches([' ', '"'])));
    let is_ours = parts.all(is_label) && !line.starts_with('$');
    values.split([',', ' ', '"', '\t', '=', '/']).filter(move |value| is_ours && !value.is_empty())
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}
