//! How a ring's keys are spread over its nodes, as a bar chart.

use crate::play::Shares;

/// Of a fair share's bar.
const FAIR_WIDTH: f64 = 140.0;
/// A longer bar is cut.
const MOST_SHOWN: f64 = 2.0;
const ROW: f64 = 24.0;

pub fn shares_svg(shares: &Shares) -> String {
    let height = ROW * (shares.of_nodes.len() + 1) as f64;
    let mut shapes = String::new();
    for (kind, title) in ["first places", "copies"].into_iter().enumerate() {
        let left = 70.0 + kind as f64 * (MOST_SHOWN * FAIR_WIDTH + 70.0);
        let (least, most) = (FAIR_WIDTH * Shares::FAIR.start(), FAIR_WIDTH * Shares::FAIR.end());
        shapes += &format!(
            r##"<rect x="{}" y="{ROW}" width="{}" height="{height}" fill="#dcfce7"/><text x="{left}" y="16">{title} (the green band is allowed)</text>"##,
            left + least,
            most - least
        );
        for (node, both) in shares.of_nodes.iter().enumerate() {
            let (share, top) = (both[kind], ROW * (node + 1) as f64);
            let colour = if Shares::FAIR.contains(&share) { "#1d4ed8" } else { "#b91c1c" };
            let width = FAIR_WIDTH * share.min(MOST_SHOWN);
            shapes += &format!(
                r#"<text y="{0}">node {node}</text><rect x="{left}" y="{1}" width="{width:.0}" height="14" fill="{colour}"/><text x="{2:.0}" y="{0}">{3:.0}%</text>"#,
                top + 17.0,
                top + 5.0,
                left + width + 5.0,
                100.0 * share
            );
        }
    }
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" class="shares" width="770" height="{height}" font-size="14">{shapes}</svg>"#
    )
}
