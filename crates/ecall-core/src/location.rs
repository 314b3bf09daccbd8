//! The position as PIDF-LO, by which the network routes the call (RFC 4119, RFC 5491).

use chrono::{DateTime, SecondsFormat};
use ecall_sip::xml::escaped;

use crate::{Fix, Imei};

/// The PIDF-LO document, or `None` if the fix names no place. `time` is when the fix was taken, in
/// Unix seconds.
pub(crate) fn pidf(
    fix: &Fix,
    time: Option<u32>,
    entity: &str,
    imei: Option<&Imei>,
) -> Option<String> {
    let (latitude, longitude) = fix.position.degrees()?;
    let place = format!(
        "srsName=\"urn:ogc:def:crs:EPSG::4326\"><gml:pos>{latitude:.7} {longitude:.7}</gml:pos>"
    );
    let shape = match fix.accuracy.filter(|radius| radius.is_finite() && *radius > 0.0) {
        Some(radius) => format!(
            "<gs:Circle {place}\
             <gs:radius uom=\"urn:ogc:def:uom:EPSG::9001\">{radius:.1}</gs:radius></gs:Circle>"
        ),
        None => format!("<gml:Point {place}</gml:Point>"),
    };
    let entity = escaped(entity);
    let device = imei.map_or_else(|| entity.clone(), Imei::urn);
    let timestamp = time.and_then(|time| DateTime::from_timestamp(time.into(), 0)).map(|time| {
        format!("<dm:timestamp>{}</dm:timestamp>", time.to_rfc3339_opts(SecondsFormat::Secs, true))
    });
    Some(format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <presence xmlns=\"urn:ietf:params:xml:ns:pidf\" \
         xmlns:dm=\"urn:ietf:params:xml:ns:pidf:data-model\" \
         xmlns:gp=\"urn:ietf:params:xml:ns:pidf:geopriv10\" \
         xmlns:gml=\"http://www.opengis.net/gml\" \
         xmlns:gs=\"http://www.opengis.net/pidflo/1.0\" entity=\"{entity}\">\r\n\
         <dm:device id=\"ivs\"><gp:geopriv>\r\n\
         <gp:location-info>{shape}</gp:location-info>\r\n\
         <gp:usage-rules/></gp:geopriv>\r\n\
         <dm:deviceID>{device}</dm:deviceID>{}</dm:device>\r\n\
         </presence>",
        timestamp.unwrap_or_default()
    ))
}
