//! The deviations, as data.

use ecall_sip::Part;

use super::edits;
use super::fault::Deviation;
use super::fault::Fault::{self, Drop, Edit, EditAll, Ignore};

impl Deviation {
    /// Every deviation.
    pub const ALL: &[Self] = ALL;

    /// The deviation of that name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|deviation| deviation.name.eq_ignore_ascii_case(name)).copied()
    }
}

/// One that test case 21.5 shows.
const fn deviation(
    name: &'static str,
    summary: &'static str,
    fails: &'static [&'static str],
    fault: Fault,
) -> Deviation {
    Deviation { name, summary, case: "21.5", fails, fault }
}

const fn in_21_6(deviation: Deviation) -> Deviation {
    Deviation { case: "21.6", ..deviation }
}

const ALL: &[Deviation] = &[
    deviation(
        "no-sos",
        "The emergency REGISTER has no sos in its Contact",
        &["A.1.1/contact-sos", "sequence/emergency-register"],
        Edit("REGISTER", |it| edits::replace(it, "Contact", ";sos", "")),
    ),
    deviation(
        "wrong-digest",
        "The emergency REGISTER answers its AKA challenge wrongly",
        &["AKA/response", "sequence/credentials"],
        Edit("REGISTER", edits::wrong_digest),
    ),
    deviation(
        "wrong-urn",
        "The call goes to urn:service:sos",
        &["A.2.1/request-uri", "A.2.1/to"],
        EditAll(edits::plain_emergency_urn),
    ),
    deviation(
        "no-recv-info",
        "The INVITE has no Recv-Info",
        &["A.2.1/recv-info"],
        Edit("INVITE", |it| it.headers.remove("Recv-Info")),
    ),
    deviation(
        "no-accept-control",
        "The INVITE's Accept lacks the control type",
        &["A.2.1/accept-control"],
        Edit("INVITE", |it| it.headers.set("Accept", "application/sdp, application/3gpp-ims+xml")),
    ),
    deviation(
        "no-access-info",
        "The INVITE has no P-Access-Network-Info",
        &["A.2.1/access-network"],
        Edit("INVITE", |it| it.headers.remove("P-Access-Network-Info")),
    ),
    deviation(
        "no-geolocation-routing",
        "The INVITE has a location but no Geolocation-Routing",
        &["A.2.1/geolocation-routing"],
        Edit("INVITE", |it| it.headers.remove("Geolocation-Routing")),
    ),
    deviation(
        "no-call-info",
        "The INVITE has no Call-Info",
        &["A.2.1/call-info"],
        Edit("INVITE", |it| it.headers.remove("Call-Info")),
    ),
    deviation(
        "dangling-cid",
        "The INVITE's Call-Info names no part",
        &["A.2.1/call-info", "RFC2392/content-ids"],
        Edit("INVITE", |it| edits::replace(it, "Call-Info", "cid:", "cid:no.")),
    ),
    deviation(
        "msd-required",
        "The INVITE's MSD part lacks handling=optional",
        &["A.2.1/msd-disposition"],
        Edit("INVITE", |it| {
            edits::parts(it, Part::is_msd, |part| {
                part.headers.set("Content-Disposition", "by-reference")
            });
        }),
    ),
    deviation(
        "oversize-msd",
        "The INVITE's MSD has 141 bytes",
        &["MSD/size"],
        Edit("INVITE", edits::oversize),
    ),
    deviation(
        "truncated-msd",
        "The INVITE's MSD is cut to 10 bytes",
        &["MSD/encoding"],
        Edit("INVITE", |it| edits::parts(it, Part::is_msd, |part| part.content.truncate(10))),
    ),
    deviation(
        "wrong-activation",
        "The INVITE's MSD swaps manual and automatic",
        &["MSD/activation"],
        Edit("INVITE", |it| edits::msd(it, |msd| msd.automatic_activation ^= true)),
    ),
    deviation(
        "no-bandwidth",
        "The INVITE's offer has no b=AS",
        &["C.47/sdp-bandwidth"],
        Edit("INVITE", edits::no_bandwidth),
    ),
    deviation(
        "two-to",
        "The INVITE has its To header twice",
        &["RFC3261/single-headers"],
        Edit("INVITE", edits::second_to),
    ),
    deviation(
        "no-ack",
        "No ACK follows the final response",
        &["C.47/ack", "sequence/ack"],
        Drop("ACK"),
    ),
    deviation(
        "no-info-response",
        "The PSAP's INFO gets no response",
        &["C.47/info-answered", "sequence/info-response"],
        Ignore("INFO"),
    ),
    deviation(
        "no-info",
        "No INFO follows a request for data",
        &["C.47/info-sent", "sequence/update"],
        Drop("INFO"),
    ),
    deviation(
        "wrong-info-target",
        "The INFO goes to a SIP URI, not to the service URN",
        &["A.2.19/request-uri"],
        Edit("INFO", |it| it.uri = "sip:psap@psap.invalid".into()),
    ),
    deviation(
        "no-info-package",
        "The INFO has no Info-Package",
        &["A.2.19/info-package"],
        Edit("INFO", |it| it.headers.remove("Info-Package")),
    ),
    deviation(
        "no-info-disposition",
        "The INFO has no Content-Disposition",
        &["A.2.19/content-disposition"],
        Edit("INFO", |it| it.headers.remove("Content-Disposition")),
    ),
    deviation(
        "stale-msd",
        "The update repeats message identifier 1",
        &["MSD/next-identifier"],
        Edit("INFO", |it| edits::msd(it, |msd| msd.message_identifier = 1)),
    ),
    deviation(
        "wrong-route",
        "The INFO's Route has a hop that is not in the route set",
        &["RFC3261/route"],
        Edit("INFO", |it| it.headers.push("Route", "<sip:detour.invalid;lr>")),
    ),
    deviation(
        "changed-vin",
        "The update has another VIN than the first MSD",
        &["MSD/vehicle"],
        Edit("INFO", |it| edits::msd(it, edits::other_vin)),
    ),
    in_21_6(deviation(
        "wrong-ref",
        "The refusal refers to no part of the request",
        &["A.2.19/ack-ref"],
        Edit("INFO", |it| edits::control(it, "ref=\"", "ref=\"no.")),
    )),
    in_21_6(deviation(
        "false-success",
        "The refusal says success=\"true\"",
        &["A.2.19/action-result", "sequence/refusal"],
        Edit("INFO", |it| edits::control(it, "success=\"false\"", "success=\"true\"")),
    )),
    deviation(
        "no-bye-response",
        "The PSAP's BYE gets no response",
        &["21.5/bye-answered", "sequence/bye-response"],
        Ignore("BYE"),
    ),
];
