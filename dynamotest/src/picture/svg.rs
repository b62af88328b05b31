//! A trace as a space-time diagram. Time runs down, a row for each event, and is not to scale.

use std::collections::BTreeSet;

use super::{Lane, Mark, Outage, Trace};
use crate::markup::{escape, page};

/// What a page has room for in a window of 1280 pixels, beside its margins and its scroll bar.
const PAGE_WIDTH: f64 = 1190.0;
/// Lanes move closer until all fit, so that the text can keep its size.
const WIDEST_LANE: f64 = 220.0;
const NARROWEST_LANE: f64 = 90.0;
const MARGIN: f64 = 56.0;
const LINE: f64 = 15.0;
const CHARACTER_WIDTH: f64 = 6.7;
/// What a label may take even between close lanes. A tooltip has the rest.
const CHARACTERS: usize = 30;

pub const STYLE: &str = "
text { font: 11px 'DejaVu Sans Mono', Menlo, Consolas, monospace; fill: #1f2937 }
.head { font-size: 13px; font-weight: bold } .mid { text-anchor: middle } .end { text-anchor: end }
.time { fill: #6b7280; font-size: 9px } .lane { stroke: #cbd5e1; stroke-width: 2 }
.halo { fill: white; opacity: .85 }
.client { stroke: #1d4ed8; stroke-width: 1.4 } .peer { stroke: #64748b } .reply { stroke-dasharray: 4 3 }
.lost { stroke: #dc2626 } text.lost, text.objection { fill: #b91c1c; stroke: none }
.holds { fill: #fef9c3; stroke: #eab308 } .crashed { fill: #fecaca } .frozen { fill: #bae6fd }
line.underway { stroke: #b45309; stroke-width: 1.4 } circle.underway { fill: #f59e0b; stroke: #b45309 }
rect.remark { fill: #e2e8f0 } rect.objection { fill: #fee2e2 }
";

/// One self-contained file, with no script and nothing fetched.
pub fn svg(trace: &Trace) -> String {
    draw(trace, PAGE_WIDTH, &format!("<style>{STYLE}</style>\n"))
}

/// For a page that forbids inline styles, and so links to [`STYLE`]. `room` is the width to aim for.
pub fn unstyled_svg(trace: &Trace, room: f64) -> String {
    draw(trace, room, "")
}

fn draw(trace: &Trace, room: f64, style: &str) -> String {
    let mut lanes: BTreeSet<Lane> = (0..trace.nodes).map(Lane::Node).collect();
    lanes.extend(trace.marks.iter().filter_map(|(_, mark)| match mark {
        Mark::Sent { from, .. } => Some(from.clone()),
        _ => None,
    }));
    let count = lanes.len() as f64;
    let lane_width = ((room - MARGIN) / count).floor().clamp(NARROWEST_LANE, WIDEST_LANE);
    let width = MARGIN + lane_width * count;
    let mut drawing = Drawing {
        trace,
        lanes: lanes.into_iter().collect(),
        lane_width,
        width,
        rows: Vec::new(),
        layers: Default::default(),
    };
    let mut y = 40.0;
    for index in 0..trace.marks.len() {
        y = drawing.mark(index, y);
    }
    let height = y + LINE;
    drawing.messages_underway();
    drawing.outages(height);
    drawing.lanes(height);
    let marker = |id, colour| {
        format!(
            r#"<marker id="{id}" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8" markerUnits="userSpaceOnUse" orient="auto"><path d="M0 0L8 4L0 8z" fill="{colour}"/></marker>"#
        )
    };
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\">\n\
         {style}<defs>{}{}</defs>\n<rect width=\"{width}\" height=\"{height}\" fill=\"white\"/>\n{}</svg>\n",
        marker("client", "#1d4ed8"),
        marker("peer", "#64748b"),
        drawing.layers.concat()
    )
}

/// A page of sections, each with a heading, some text and perhaps a diagram.
pub fn html(title: &str, sections: &[(String, String, Option<Trace>)]) -> String {
    let section = |(heading, text, trace): &(String, String, Option<Trace>)| {
        let diagram = trace.as_ref().map(svg).unwrap_or_default();
        format!("<h2>{}</h2>\n<pre>{}</pre>\n<div>{diagram}</div>\n", escape(heading), escape(text))
    };
    page(title, &sections.iter().map(section).collect::<String>())
}

const BACKGROUND: usize = 0;
const ARROWS: usize = 1;
const WORDS: usize = 2;

struct Drawing<'a> {
    trace: &'a Trace,
    /// In order.
    lanes: Vec<Lane>,
    lane_width: f64,
    width: f64,
    /// The height of each mark so far.
    rows: Vec<f64>,
    layers: [String; 3],
}

impl Drawing<'_> {
    fn x(&self, lane: &Lane) -> f64 {
        MARGIN + self.lane_width * (self.lanes.binary_search(lane).unwrap_or(0) as f64 + 0.5)
    }

    /// Draws a mark below `y`, and returns where it ends.
    fn mark(&mut self, index: usize, y: f64) -> f64 {
        let (time, mark) = &self.trace.marks[index];
        let end = match mark {
            Mark::Sent { from, to, label, .. } => {
                let (from, to) = (self.x(from), self.x(to));
                let room = CHARACTERS.max(((to - from).abs() / CHARACTER_WIDTH) as usize - 3);
                // Near an edge of the picture, a label moves inwards to stay whole.
                let width = (label.chars().count().min(room) as f64 * CHARACTER_WIDTH).ceil();
                let (x, class) = match from < to {
                    true => ((from + 8.0).min(self.width - width), ""),
                    false => ((from - 8.0).max(width), "end"),
                };
                self.text(x, y + LINE - 1.0, class, label, room);
                y + LINE + 3.0
            }
            Mark::Delivered { sent, is_lost } => self.arrow(*sent, *is_lost, y + 4.0),
            Mark::Holds { node, text } => self.note(*node, text, y + 4.0),
            Mark::Remark(text) => self.banner("remark", text, y + 6.0),
            Mark::Objection(text) => self.banner("objection", text, y + 6.0),
            Mark::Down { .. } => y + 4.0,
            Mark::Up { .. } => y + 2.0,
        };
        if matches!(mark, Mark::Sent { from: Lane::Client(_), .. }) {
            self.text(MARGIN, end, "time end", &format!("{} ms", time.as_millis()), CHARACTERS);
        }
        self.rows.push(end);
        end
    }

    fn arrow(&mut self, sent: usize, is_lost: bool, y: f64) -> f64 {
        let Mark::Sent { from, to, is_reply, .. } = &self.trace.marks[sent].1 else { return y };
        let kind =
            if matches!((from, to), (Lane::Node(_), Lane::Node(_))) { "peer" } else { "client" };
        let (x1, y1, x2) = (self.x(from), self.rows[sent], self.x(to));
        let (x2, ending) = match is_lost {
            true => (x2 - 24f64.copysign(x2 - x1), " lost\"".into()),
            false => (x2, format!("\" marker-end=\"url(#{kind})\"")),
        };
        let dashes = if *is_reply { " reply" } else { "" };
        self.layers[ARROWS] += &format!(
            "<line x1=\"{x1}\" y1=\"{y1}\" x2=\"{x2}\" y2=\"{y}\" class=\"{kind}{dashes}{ending}/>\n"
        );
        if is_lost {
            self.layers[WORDS] += &format!(
                "<path class=\"lost\" stroke-width=\"2\" d=\"M{x2} {y}m-5 -5l10 10m0 -10l-10 10\"/>\n"
            );
        }
        y
    }

    /// A message that has neither arrived nor been lost stops short of its receiver.
    fn messages_underway(&mut self) {
        let marks = &self.trace.marks;
        let ended = marks.iter().filter_map(|(_, mark)| match mark {
            Mark::Delivered { sent, .. } => Some(*sent),
            _ => None,
        });
        let ended: BTreeSet<usize> = ended.collect();
        for (index, (_, mark)) in marks.iter().enumerate() {
            if let Mark::Sent { from, to, is_reply, .. } = mark
                && !ended.contains(&index)
            {
                let (x1, x2, y) = (self.x(from), self.x(to), self.rows[index] + 1.0);
                let x2 = x2 - 24f64.copysign(x2 - x1);
                let dashes = if *is_reply { " reply" } else { "" };
                self.layers[WORDS] += &format!(
                    "<line class=\"underway{dashes}\" x1=\"{x1}\" y1=\"{y}\" x2=\"{x2}\" y2=\"{y}\"/>\n\
                     <circle class=\"underway\" cx=\"{x2}\" cy=\"{y}\" r=\"4\"/>\n"
                );
            }
        }
    }

    fn note(&mut self, node: usize, text: &str, top: f64) -> f64 {
        let (x, lines) = (self.x(&Lane::Node(node)), text.split(" | ").collect::<Vec<_>>());
        let longest =
            lines.iter().map(|line| line.chars().count()).max().unwrap_or(0).min(CHARACTERS + 8);
        let (width, height) =
            ((longest as f64 * CHARACTER_WIDTH + 10.0).round(), LINE * lines.len() as f64 + 3.0);
        let left = (x - width / 2.0).min(self.width - width - 1.0).max(1.0);
        self.layers[WORDS] += &format!(
            "<rect class=\"holds\" x=\"{left}\" y=\"{top}\" width=\"{width}\" height=\"{height}\" rx=\"4\"/>\n"
        );
        for (line, row) in lines.iter().zip(1..) {
            self.text(
                left + width / 2.0,
                top + LINE * f64::from(row) - 2.0,
                "mid",
                line,
                CHARACTERS + 8,
            );
        }
        top + height
    }

    fn banner(&mut self, class: &str, text: &str, top: f64) -> f64 {
        let (width, height) = (self.width, LINE * text.lines().count() as f64 + 5.0);
        self.layers[WORDS] += &format!(
            "<rect class=\"{class}\" y=\"{top}\" width=\"{width}\" height=\"{height}\"/>\n"
        );
        for (line, row) in text.lines().zip(1..) {
            let room = (width / CHARACTER_WIDTH) as usize - 2;
            self.text(
                width / 2.0,
                top + LINE * f64::from(row) - 1.0,
                &format!("mid {class}"),
                line.trim(),
                room,
            );
        }
        top + height
    }

    fn text(&mut self, x: f64, y: f64, class: &str, text: &str, room: usize) {
        let length = text.chars().count();
        let content = match length > room {
            true => format!(
                "{}…<title>{}</title>",
                escape(&text.chars().take(room - 1).collect::<String>()),
                escape(text)
            ),
            false => escape(text),
        };
        // A label is set off from the lanes and arrows that it crosses.
        if matches!(class, "" | "end") {
            let width = (length.min(room) as f64 * CHARACTER_WIDTH).round();
            let (left, top) = (if class.is_empty() { x } else { x - width }, y - 10.0);
            self.layers[WORDS] += &format!(
                "<rect class=\"halo\" x=\"{left}\" y=\"{top}\" width=\"{width}\" height=\"13\"/>\n"
            );
        }
        self.layers[WORDS] +=
            &format!("<text class=\"{class}\" x=\"{x}\" y=\"{y}\">{content}</text>\n");
    }

    fn outages(&mut self, bottom: f64) {
        let marks = &self.trace.marks;
        let ups = marks.iter().enumerate().filter_map(|(index, (_, mark))| match mark {
            Mark::Up { node, outage } => Some((*node, *outage, index)),
            _ => None,
        });
        let ups: BTreeSet<(usize, Outage, usize)> = ups.collect();
        for (index, (start, mark)) in marks.iter().enumerate() {
            let Mark::Down { node, outage, length } = mark else { continue };
            let is_within = |time| length.is_none_or(|length| time < *start + length);
            let expiry =
                index + 1 + marks[index + 1..].partition_point(|(time, _)| is_within(*time));
            let up = ups.range((*node, *outage, index)..(*node, *outage, expiry)).next();
            let first_after = up.map_or(expiry, |(.., up)| *up);
            let end = if first_after < marks.len() { self.rows[first_after - 1] } else { bottom };
            let (x, top) = (self.x(&Lane::Node(*node)), self.rows[index] - 4.0);
            let (name, height) = (
                if *outage == Outage::Crashed { "crashed" } else { "frozen" },
                (end - top).max(4.0),
            );
            self.layers[BACKGROUND] += &format!(
                "<rect class=\"{name}\" x=\"{}\" y=\"{top}\" width=\"36\" height=\"{height}\" rx=\"4\"/>\n",
                x - 18.0
            );
            let has_room_beside = x + 22.0 + name.len() as f64 * CHARACTER_WIDTH < self.width;
            match has_room_beside {
                true => self.text(x + 22.0, top + 12.0, "time", name, CHARACTERS),
                false => self.text(x + 2.0, top - 5.0, "time", name, CHARACTERS),
            }
        }
    }

    fn lanes(&mut self, bottom: f64) {
        for lane in self.lanes.clone() {
            let x = self.x(&lane);
            self.layers[BACKGROUND] += &format!(
                "<line class=\"lane\" x1=\"{x}\" y1=\"30\" x2=\"{x}\" y2=\"{bottom}\"/>\n"
            );
            self.text(x, 22.0, "head mid", &lane.to_string(), (self.lane_width / 9.0) as usize);
        }
    }
}
