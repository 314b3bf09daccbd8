//! Where a PIDF-LO puts the vehicle, and how far apart two positions are.

use ecall_sip::xml::Element;

use super::seen::Seen;

/// Latitude and longitude in degrees.
pub(super) type Degrees = (f64, f64);

/// The shapes of RFC 5491 5.2 that have a centre.
const SHAPES: [&str; 6] = ["Point", "Circle", "Ellipse", "ArcBand", "Sphere", "Ellipsoid"];

/// A shape, as the circle around it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Area {
    pub(super) centre: Degrees,
    /// In metres.
    pub(super) radius: f64,
}

/// The `geopriv` elements, which RFC 5491 3 has in a device, a person or a tuple's status.
pub(super) fn geoprivs(presence: &Element) -> impl Iterator<Item = &Element> {
    let holders = ["device", "person", "tuple"].into_iter().flat_map(|it| presence.children(it));
    let holders = holders.flat_map(|holder| holder.children("status").chain([holder]));
    holders.flat_map(|holder| holder.children("geopriv"))
}

/// The first shape that has a centre on the globe.
pub(super) fn area(message: &Seen) -> Option<Area> {
    let presence = message.presence()?.as_ref().ok()?;
    let infos = geoprivs(presence).flat_map(|it| it.children("location-info"));
    // RFC 4119 wraps the shape in gml:location.
    let holders = infos.flat_map(|info| info.children("location").chain([info]));
    let mut shapes = holders.flat_map(|it| SHAPES.into_iter().flat_map(|name| it.children(name)));
    shapes.find_map(|shape| {
        let mut numbers = shape.child("pos")?.text().split_whitespace().map(str::parse::<f64>);
        let centre = (numbers.next()?.ok()?, numbers.next()?.ok()?);
        let size = ["radius", "semiMajorAxis", "outerRadius"].iter().find_map(|it| shape.child(it));
        let radius = size.and_then(|it| it.text().parse().ok()).unwrap_or(0.0_f64).max(0.0);
        (centre.0.abs() <= 90.0 && centre.1.abs() <= 180.0).then_some(Area { centre, radius })
    })
}

/// The great-circle distance on a sphere, which is within 0.6 % of that on WGS 84.
pub(super) fn metres_between(a: Degrees, b: Degrees) -> f64 {
    const EARTH_RADIUS: f64 = 6_371_008.8;
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let narrowing = a.0.to_radians().cos() * b.0.to_radians().cos();
    let chord = (haversine(b.0 - a.0) + narrowing * haversine(b.1 - a.1)).sqrt();
    2.0 * EARTH_RADIUS * chord.min(1.0).asin()
}

/// A position, and how far it is from another, for a verdict.
pub(super) fn described(position: Degrees, metres: f64) -> String {
    format!("{:.6}, {:.6}, which is {metres:.0} m away", position.0, position.1)
}
