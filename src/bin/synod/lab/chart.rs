//! Bar and line charts as SVG. The benchmark package includes this file too, so that all of the
//! project's plots look alike.

use std::io;

use plotters::coord::Shift;
use plotters::coord::combinators::BindKeyPoints;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const PANEL_PIXELS: (u32, u32) = (460, 330);
const LONE_PANEL_PIXELS: u32 = 760;
const LEGEND_PIXELS: u32 = 30;
const MOST_LABELS: usize = 12;
const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(0x33, 0x38, 0x40);
const GRID: RGBColor = RGBColor(0xe4, 0xe6, 0xea);

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0xd5, 0x5e, 0x00),
];

/// How values are drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Bars,
    Lines,
    /// Lines against a logarithmic axis.
    LogLines,
}

/// One panel: named series of values over named categories, both in the order first added.
#[derive(Debug)]
pub struct Chart {
    title: String,
    category_label: String,
    style: Style,
    categories: Vec<String>,
    series: Vec<String>,
    /// Each point's series, category and height.
    points: Vec<(usize, usize, f64)>,
}

impl Chart {
    /// An empty chart. The title should name the unit.
    pub fn new(style: Style, title: &str, category_label: &str) -> Chart {
        Chart {
            title: title.to_owned(),
            category_label: category_label.to_owned(),
            style,
            categories: Vec::new(),
            series: Vec::new(),
            points: Vec::new(),
        }
    }

    /// Adds a point, unless the axis has no place for it.
    pub fn add(&mut self, series: impl ToString, category: impl ToString, value: f64) {
        let series = place(&mut self.series, series.to_string());
        let category = place(&mut self.categories, category.to_string());
        let height = if self.style == Style::LogLines { value.log10() } else { value };
        if height.is_finite() {
            self.points.push((series, category, height));
        }
    }

    /// The heights of the grid lines, which span every point.
    fn grid(&self) -> Vec<f64> {
        let heights = || self.points.iter().map(|point| point.2);
        let highest = heights().reduce(f64::max).unwrap_or(1.0);
        if self.style == Style::LogLines {
            let lowest = heights().reduce(f64::min).unwrap_or(0.0).floor() as i32;
            return (lowest..=highest.floor() as i32 + 1).map(f64::from).collect();
        }
        let top = if highest > 0.0 { highest * 1.08 } else { 1.0 };
        let power = 10f64.powf((top / 6.0).log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
        let step = steps.find(|step| top / step <= 6.0).unwrap_or(10.0 * power);
        (0..=(top / step).ceil() as u32).map(|line| f64::from(line) * step).collect()
    }

    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>, legend: &[String]) -> Drawn {
        let grid = self.grid();
        let count = self.categories.len();
        let labelled = (0..count).step_by(count.div_ceil(MOST_LABELS).max(1));
        let across = (-0.5..count.max(1) as f64 - 0.5)
            .with_key_points(labelled.map(|category| category as f64).collect());
        let up = (grid[0]..grid[grid.len() - 1]).with_key_points(grid);
        let mut plot = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 18).into_font().color(&INK))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(48)
            .build_cartesian_2d(Axis(across), Axis(up))?;
        let logarithmic = self.style == Style::LogLines;
        plot.configure_mesh()
            .disable_x_mesh()
            .bold_line_style(GRID)
            .light_line_style(TRANSPARENT)
            .axis_style(GRID)
            .label_style((FONT, 15).into_font().color(&INK))
            .x_desc(&self.category_label)
            .x_label_formatter(&|x| self.categories[*x as usize].clone())
            .y_label_formatter(&|y| brief(if logarithmic { 10f64.powf(*y) } else { *y }))
            .draw()?;

        for (series, name) in self.series.iter().enumerate() {
            let colour = colour(legend.iter().position(|entry| entry == name).unwrap_or(series));
            let own = self.points.iter().filter(|point| point.0 == series);
            let points = own.map(|point| (point.1 as f64, point.2));
            if self.style == Style::Bars {
                let width = 0.8 / self.series.len() as f64;
                let bars = points.map(|(x, y)| (x - 0.4 + (series as f64 + 0.5) * width, y));
                plot.draw_series(bars.clone().map(|(x, y)| {
                    let corners = [(x - width * 0.46, 0.0), (x + width * 0.46, y)];
                    Rectangle::new(corners, colour.filled())
                }))?;
                let above = Pos::new(HPos::Center, VPos::Bottom);
                let font = (FONT, 12).into_font().color(&INK).pos(above);
                plot.draw_series(bars.map(|top| {
                    EmptyElement::at(top) + Text::new(brief(top.1), (0, -4), font.clone())
                }))?;
                continue;
            }
            plot.draw_series(LineSeries::new(points.clone(), colour.stroke_width(2)))?;
            if count <= MOST_LABELS {
                plot.draw_series(points.map(|point| Circle::new(point, 3, colour.filled())))?;
            }
        }
        Ok(())
    }
}

type Drawn = Result<(), DrawingAreaErrorKind<io::Error>>;

/// Draws the charts two to a row, under one legend.
pub fn svg(charts: &[Chart]) -> io::Result<String> {
    let mut text = String::new();
    draw_all(charts, &mut text).map_err(io::Error::other)?;
    Ok(text)
}

fn draw_all(charts: &[Chart], text: &mut String) -> Drawn {
    let mut legend = Vec::new();
    for name in charts.iter().flat_map(|chart| &chart.series) {
        place(&mut legend, name.clone());
    }
    let (rows, columns) = (charts.len().div_ceil(2), charts.len().clamp(1, 2));
    let width = if columns == 1 { LONE_PANEL_PIXELS } else { 2 * PANEL_PIXELS.0 };
    let size = (width, rows as u32 * PANEL_PIXELS.1 + LEGEND_PIXELS);
    let page = SVGBackend::with_string(text, size).into_drawing_area();
    page.fill(&WHITE)?;

    let mut left = 60;
    for (number, name) in legend.iter().enumerate() {
        page.draw(&Rectangle::new([(left, 12), (left + 12, 24)], colour(number).filled()))?;
        page.draw_text(name, &(FONT, 16).into_font().color(&INK), (left + 18, 13))?;
        left += 40 + 7 * name.chars().count() as i32;
    }
    let panels = page.split_vertically(LEGEND_PIXELS).1.split_evenly((rows, columns));
    for (chart, panel) in charts.iter().zip(&panels) {
        chart.draw(panel, &legend)?;
    }
    page.present()
}

/// An axis with chosen grid lines. plotters' own lacks the formatter that a mesh asks for.
struct Axis<R>(R);

impl<R: Ranged<ValueType = f64>> Ranged for Axis<R> {
    type FormatOption = plotters::coord::ranged1d::DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        self.0.map(value, pixels)
    }

    fn key_points<H: plotters::coord::ranged1d::KeyPointHint>(&self, hint: H) -> Vec<f64> {
        self.0.key_points(hint)
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.0.range()
    }
}

fn colour(number: usize) -> RGBColor {
    COLOURS[number % COLOURS.len()]
}

/// Finds a name in a list, adding it if it is new.
fn place(names: &mut Vec<String>, name: String) -> usize {
    names.iter().position(|known| *known == name).unwrap_or_else(|| {
        names.push(name);
        names.len() - 1
    })
}

/// A label that fits over a bar: `0.22`, `20`, `300k`, `1.5M`.
fn brief(value: f64) -> String {
    let (scaled, suffix) = match value.round() {
        1e6.. => (value / 1e6, "M"),
        1e3.. => (value / 1e3, "k"),
        _ => (value, ""),
    };
    let decimals = if scaled < 1.0 { 1 } else { 2 };
    let rounded: f64 = format!("{scaled:.decimals$e}").parse().unwrap_or(scaled);
    format!("{rounded}{suffix}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grid(style: Style, values: &[f64]) -> Vec<f64> {
        let mut chart = Chart::new(style, "", "");
        for (category, value) in values.iter().enumerate() {
            chart.add("series", category, *value);
        }
        svg(std::slice::from_ref(&chart)).unwrap();
        chart.grid()
    }

    #[test]
    fn the_grid_spans_every_point_in_round_steps() {
        assert_eq!(grid(Style::Bars, &[3.0, 40.0]), [0.0, 10.0, 20.0, 30.0, 40.0, 50.0]);
        assert_eq!(grid(Style::LogLines, &[0.3, 0.0, 100.0]), [-1.0, 0.0, 1.0, 2.0, 3.0]);
    }

    #[test]
    fn a_chart_of_nothing_or_of_zeros_still_has_an_axis() {
        assert_eq!(grid(Style::Lines, &[]).len(), 7);
        assert_eq!(grid(Style::Bars, &[0.0]).last(), Some(&1.0));
    }

    #[test]
    fn labels_are_brief() {
        assert_eq!([0.1 + 0.2, 20.04, 3e5, 1.5e6].map(brief), ["0.3", "20", "300k", "1.5M"]);
    }
}
