//! A line chart as SVG.

use plotters::prelude::*;

const COLOURS: [RGBColor; 4] =
    [RGBColor(29, 78, 216), RGBColor(220, 38, 38), RGBColor(5, 150, 105), RGBColor(217, 119, 6)];

pub struct Plot {
    pub title: &'static str,
    pub x: &'static str,
    pub y: &'static str,
    pub lines: Vec<(String, Vec<(usize, f64)>)>,
}

impl Plot {
    pub fn svg(&self) -> Result<String, Box<dyn std::error::Error>> {
        let points = || self.lines.iter().flat_map(|(_, points)| points.iter().copied());
        let (left, right) = (
            points().map(|(x, _)| x).min().unwrap_or(0),
            points().map(|(x, _)| x).max().unwrap_or(1),
        );
        let top = points().map(|(_, y)| y).fold(0.01, f64::max);
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, (760, 440)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(self.title, ("sans-serif", 22))
            .margin(16)
            .x_label_area_size(44)
            .y_label_area_size(76)
            .build_cartesian_2d(left as f64..right as f64, -0.03 * top..1.3 * top)?;
        chart
            .configure_mesh()
            .x_label_formatter(&|x| {
                if x.fract() == 0.0 { format!("{x:.0}") } else { String::new() }
            })
            .y_label_formatter(&|y| ((y * 1e4).round() / 1e4 + 0.0).to_string())
            .x_desc(self.x)
            .y_desc(self.y)
            .label_style(("sans-serif", 15))
            .max_light_lines(0)
            .draw()?;
        // Thick first, so that a line which lies on another still shows.
        for (index, ((name, points), colour)) in
            self.lines.iter().zip(COLOURS.iter().cycle()).enumerate()
        {
            let style = colour.stroke_width((1 + self.lines.len() - index) as u32);
            let line = chart
                .draw_series(LineSeries::new(points.iter().map(|(x, y)| (*x as f64, *y)), style))?;
            line.label(name).legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperRight)
            .label_font(("sans-serif", 15))
            .background_style(WHITE)
            .draw()?;
        area.present()?;
        drop((chart, area));
        Ok(svg)
    }
}
