//! A PIDF-LO: its structure (RFC 3863, RFC 4119) and the shapes and ranges of RFC 5491.

use ecall_sip::Part;
use roxmltree::{Document, Node};

use super::xml::{self, Judged, Objection};
use crate::checks::finding::Finding;

const PIDF: &str = "urn:ietf:params:xml:ns:pidf";
const DATA_MODEL: &str = "urn:ietf:params:xml:ns:pidf:data-model";
const GEOPRIV: &str = "urn:ietf:params:xml:ns:pidf:geopriv10";
const GML: &str = "http://www.opengis.net/gml";
const SHAPES: &str = "http://www.opengis.net/pidflo/1.0";
/// RFC 5139, and the form of RFC 4119 that it replaces.
const CIVIC: [&str; 2] = [
    "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr",
    "urn:ietf:params:xml:ns:pidf:geopriv10:civicLoc",
];
/// The GML of RFC 4119's examples, which RFC 5491 replaces.
const OLD_GML: &str = "urn:opengis:specification:gml:schema-xsd:feature:v3.0";

/// Each shape of RFC 5491 5.2: its namespace, its name, its dimensions if fixed, and its measures.
const SHAPE_LIST: [(&str, &str, Option<usize>, &[&str]); 8] = [
    (GML, "Point", None, &[]),
    (GML, "Polygon", None, &[]),
    (SHAPES, "Circle", Some(2), &["radius"]),
    (SHAPES, "Ellipse", Some(2), &["semiMajorAxis", "semiMinorAxis", "orientation"]),
    (SHAPES, "ArcBand", Some(2), &["innerRadius", "outerRadius", "startAngle", "openingAngle"]),
    (SHAPES, "Sphere", Some(3), &["radius"]),
    (
        SHAPES,
        "Ellipsoid",
        Some(3),
        &["semiMajorAxis", "semiMinorAxis", "verticalAxis", "orientation"],
    ),
    (SHAPES, "Prism", Some(3), &["height"]),
];

pub(crate) fn location(part: &Part) -> Finding<'_> {
    let judged = xml::text(part).and_then(|text| presence(&xml::parse(&text)?));
    xml::finding(part, judged.map(|()| "a location in each geopriv"))
}

fn require(holds: bool, near: &'static str, text: &str) -> Judged {
    if holds { Ok(()) } else { Err(Objection::fault(near, text)) }
}

fn presence(document: &Document<'_>) -> Judged {
    let root = document.root_element();
    if !root.has_tag_name((PIDF, "presence")) {
        return Err(Objection::fault("presence", xml::name(root)));
    }
    let entity = root.attribute("entity").unwrap_or_default();
    require(!entity.trim().is_empty(), "presence", "presence has no entity")?;
    let (mut found, mut doubt) = (false, None);
    for element in root.descendants().filter(Node::is_element) {
        match (xml::namespace(element), element.tag_name().name()) {
            (GEOPRIV, "geopriv") => {
                found = true;
                doubt = doubt.or(geopriv(element)?);
            }
            (PIDF | DATA_MODEL, "timestamp") => {
                let text = xml::content(element);
                if chrono::DateTime::parse_from_rfc3339(text.trim()).is_err() {
                    return Err(Objection::fault("timestamp", format!("the timestamp {text}")));
                }
            }
            _ => {}
        }
    }
    require(found, "geopriv", &format!("no geopriv in {GEOPRIV}"))?;
    doubt.map_or(Ok(()), Err)
}

/// RFC 5491 3 has `geopriv` in a device, a person or a tuple's status. Gives a doubt, if it has one.
fn geopriv(geopriv: Node<'_, '_>) -> Judged<Option<Objection>> {
    let holder = geopriv.parent_element().and_then(|parent| {
        let is = |name| parent.has_tag_name(name);
        if is((PIDF, "status")) {
            parent.parent_element().filter(|it| it.has_tag_name((PIDF, "tuple")))
        } else {
            (is((DATA_MODEL, "device")) || is((DATA_MODEL, "person"))).then_some(parent)
        }
    });
    let holder = holder.filter(|it| it.parent() == Some(it.document().root_element()));
    require(holder.is_some(), "geopriv", "geopriv is in no device, person or tuple's status")?;
    require(holder.is_some_and(|it| it.has_attribute("id")), "geopriv", "its holder has no id")?;
    only(geopriv, GEOPRIV, "usage-rules")?;
    let info = only(geopriv, GEOPRIV, "location-info")?;
    // The example of RFC 6442 5.1 wraps its shape in gml:location.
    let places = xml::elements(info).flat_map(|it| {
        let wraps = it.has_tag_name((GML, "location"));
        xml::elements(it).filter(move |_| wraps).chain([it])
    });
    let (mut shapes, mut is_civic, mut is_old) = (0, false, false);
    for place in places {
        let name = (xml::namespace(place), place.tag_name().name());
        if let Some((.., dimensions, measures)) = SHAPE_LIST.iter().find(|it| (it.0, it.1) == name)
        {
            shape(place, *dimensions, measures)?;
            shapes += 1;
        }
        is_civic |= CIVIC.contains(&name.0) && xml::elements(place).next().is_some();
        is_old |= name.0 == OLD_GML;
    }
    let doubt = |text| Ok(Some(Objection::doubt("location-info", text)));
    match shapes {
        0 if is_old => doubt("GML 3.0, which RFC 5491 replaces"),
        0 if !is_civic => Err(Objection::fault("location-info", "no shape and no civic address")),
        0 | 1 => Ok(None),
        _ => doubt("several shapes, where RFC 5491 3 wants one location"),
    }
}

fn only<'a, 'i>(parent: Node<'a, 'i>, namespace: &str, name: &'static str) -> Judged<Node<'a, 'i>> {
    let mut all = xml::elements(parent).filter(|it| it.has_tag_name((namespace, name)));
    all.next().filter(|_| all.next().is_none()).ok_or_else(|| {
        let parent = parent.tag_name().name();
        Objection::fault(name, format!("{parent} does not have one {name} in {namespace}"))
    })
}

fn shape(shape: Node<'_, '_>, fixed: Option<usize>, measures: &[&'static str]) -> Judged {
    let system = shape.attribute("srsName").unwrap_or_default().trim();
    let dimensions =
        [(2, "urn:ogc:def:crs:EPSG::4326"), (3, "urn:ogc:def:crs:EPSG::4979")].into_iter().find(
            |(count, name)| system.eq_ignore_ascii_case(name) && fixed.unwrap_or(*count) == *count,
        );
    let Some((dimensions, _)) = dimensions else {
        let text = format!("srsName=\"{system}\" on a {}", shape.tag_name().name());
        return Err(Objection::fault("srsName", text));
    };
    if matches!(shape.tag_name().name(), "Polygon" | "Prism") {
        let is_list =
            |it: &Node| it.has_tag_name((GML, "pos")) || it.has_tag_name((GML, "posList"));
        let mut ring = Vec::new();
        for list in shape.descendants().filter(is_list) {
            ring.extend(positions(list, dimensions)?);
        }
        let is_closed = ring.len() >= 4 * dimensions && ring.ends_with(&ring[..dimensions]);
        require(is_closed, "Polygon", "a polygon is not a closed ring of three points or more")?;
    } else {
        let centre = positions(only(shape, GML, "pos")?, dimensions)?;
        require(centre.len() == dimensions, "pos>", "gml:pos is not one position")?;
    }
    measures.iter().try_for_each(|name| measure(only(shape, SHAPES, name)?, name))
}

/// Latitude, longitude and, in three dimensions, altitude, for each position.
fn positions(element: Node<'_, '_>, dimensions: usize) -> Judged<Vec<f64>> {
    let text = xml::content(element);
    let numbers: Option<Vec<f64>> = text.split_ascii_whitespace().map(finite).collect();
    let on_earth =
        |it: &[f64]| it.len() == dimensions && it[0].abs() <= 90.0 && it[1].abs() <= 180.0;
    numbers.filter(|all| all.chunks(dimensions).all(on_earth)).ok_or_else(|| {
        Objection::fault("pos>", format!("no position in {dimensions} dimensions: {}", text.trim()))
    })
}

fn finite(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

/// A length in metres, or an angle in degrees or radians (RFC 5491 5.2).
fn measure(element: Node<'_, '_>, name: &'static str) -> Judged {
    let (text, unit) = (xml::content(element), element.attribute("uom").unwrap_or_default());
    let in_unit = |code| unit.trim().eq_ignore_ascii_case(code);
    let sound = finite(text.trim()).is_some_and(|value| {
        if name == "orientation" || name.ends_with("Angle") {
            in_unit("urn:ogc:def:uom:EPSG::9102") || in_unit("urn:ogc:def:uom:EPSG::9101")
        } else {
            in_unit("urn:ogc:def:uom:EPSG::9001") && (value >= 0.0 || name == "height")
        }
    });
    if sound { Ok(()) } else { Err(Objection::fault(name, format!("{name} {text} in \"{unit}\""))) }
}
