//! A space-time diagram in SVG: a line for each node, time to the right, an arrow for each message.
//!
//! Each step of a run gets a panel of its own, all to one scale, so the pauses between steps take
//! no room. Messages of one kind that leave together share a label under the lines.

const LEFT: f64 = 70.0;
const TOP: f64 = 72.0;
const LANE: f64 = 70.0;
const PANEL_MARGIN: f64 = 18.0;
const LABEL_ROW: f64 = 16.0;

/// An estimate, as SVG offers no measure before it is rendered.
const CHARACTER: f64 = 7.0;

/// How far a message moves to the right while it crosses the network.
const FLIGHT: f64 = 60.0;

/// How much of the way a lost message is drawn.
const LOST_AT: f64 = 0.8;

const INK: &str = "#333840";
const RED: &str = "#d1242f";

/// One message. Times are in milliseconds from the start of its panel.
#[derive(Clone, Debug, PartialEq)]
pub struct Arrow {
    pub from: usize,
    pub to: usize,
    pub sent_ms: f64,
    pub arrived_ms: f64,
    pub lost: bool,
    pub retry: bool,
    pub kind: &'static str,
    pub text: String,
}

/// One step of a run, and all that followed from it.
#[derive(Debug)]
pub struct Panel {
    pub title: String,
    pub subtitle: String,
    /// Each node that wrote, and when it was answered.
    pub writers: Vec<(usize, f64)>,
    /// The nodes that are down.
    pub down: Vec<usize>,
    pub arrows: Vec<Arrow>,
}

/// Draws the panels side by side, to the scale that suits messages of `flight_ms`.
pub fn svg(names: &[&str], panels: &[Panel], flight_ms: f64) -> String {
    let mut page = Page { body: String::new(), scale: FLIGHT / flight_ms, label_ends: Vec::new() };
    let bottom = lane(names.len() - 1);
    let mut right = LEFT;
    let mut backdrop = Vec::new();
    for panel in panels {
        let left = right;
        right = page.panel(panel, left + PANEL_MARGIN, bottom) + PANEL_MARGIN;
        backdrop.push((left, right - left - 6.0));
    }
    let floor = bottom + 22.0 + LABEL_ROW * page.label_ends.len() as f64;
    let (width, height) = (right.max(560.0) + 4.0, floor + 32.0);
    page.key(floor + 20.0, flight_ms);

    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width:.0}' height='{height:.0}' \
         viewBox='0 0 {width:.0} {height:.0}' font-family='sans-serif' font-size='12'>\n\
         <rect width='100%' height='100%' fill='#fff'/>\n"
    );
    for (left, width) in backdrop {
        let size = format!("width='{width:.1}' height='{:.1}'", floor - 8.0);
        svg += &format!("<rect x='{left:.1}' y='8' {size} rx='6' fill='#f4f6f8'/>\n");
    }
    for (number, name) in names.iter().enumerate() {
        let (y, end) = (lane(number), right - 6.0);
        svg += &format!("<path d='M{LEFT} {y}H{end:.1}' stroke='#9aa3ad' stroke-width='1.5'/>\n");
        svg += &text((LEFT - 10.0, y + 4.0), INK, "text-anchor='end' font-size='14'", name);
    }
    svg + &page.body + "</svg>\n"
}

struct Page {
    body: String,
    /// Pixels to the millisecond.
    scale: f64,
    /// How far to the right each row of labels is taken.
    label_ends: Vec<f64>,
}

impl Page {
    /// Draws a panel from `left`, and returns where it ends.
    fn panel(&mut self, panel: &Panel, left: f64, bottom: f64) -> f64 {
        let scale = self.scale;
        let x = |ms: f64| left + ms * scale;
        let bold = "font-size='14' font-weight='bold'";
        self.body += &text((left - 6.0, 29.0), INK, bold, &panel.title);
        self.body += &text((left - 6.0, 46.0), INK, "", &panel.subtitle);

        let mut labelled: Vec<(&str, f64)> = Vec::new();
        for arrow in &panel.arrows {
            let (from, to) = (x(arrow.sent_ms), x(arrow.arrived_ms));
            self.arrow(arrow, (from, lane(arrow.from)), (to, lane(arrow.to)));
            if !labelled.iter().any(|&(kind, at)| kind == arrow.kind && from - at < FLIGHT / 2.0) {
                labelled.push((arrow.kind, from));
                self.label(arrow, (from + to) / 2.0, bottom);
            }
        }
        for &(writer, answered_ms) in &panel.writers {
            self.dot((left, lane(writer)), "#fff");
            self.dot((x(answered_ms), lane(writer)), INK);
        }
        for &node in &panel.down {
            self.body += &text((left - 6.0, lane(node) - 6.0), RED, "", "down");
        }

        let answers = panel.writers.iter().map(|&(_, answered_ms)| answered_ms);
        let last_ms = panel.arrows.iter().map(|a| a.arrived_ms).chain(answers).fold(0.0, f64::max);
        let heading = (1.2 * panel.title.len() as f64).max(0.9 * panel.subtitle.len() as f64);
        x(last_ms).max(left + CHARACTER * heading)
    }

    fn arrow(&mut self, arrow: &Arrow, (x1, y1): (f64, f64), (x2, y2): (f64, f64)) {
        let colour = colour(arrow.kind);
        let reach = if arrow.lost { 1.0 - (1.0 - LOST_AT) * LANE / (y2 - y1).abs() } else { 1.0 };
        let (x, y) = (x1 + (x2 - x1) * reach, y1 + (y2 - y1) * reach);
        let dashes = if arrow.retry { " stroke-dasharray='5 3'" } else { "" };
        let degrees = (y2 - y1).atan2(x2 - x1).to_degrees();
        let head = match arrow.lost {
            true => cross((x, y)),
            false => format!(
                "<path d='M0 0l-10 -3.5v7z' fill='{colour}' \
                 transform='translate({x:.1} {y:.1}) rotate({degrees:.0})'/>"
            ),
        };
        self.body += &format!(
            "<g><title>{}</title><path d='M{x1:.1} {y1}L{x:.1} {y:.1}' stroke='{colour}' \
             stroke-width='1.6'{dashes}/>{head}</g>\n",
            escape(&arrow.text)
        );
    }

    /// Names a kind of message in the first row that has room at `x`.
    fn label(&mut self, arrow: &Arrow, x: f64, bottom: f64) {
        let name = arrow.text.split([' ', ',']).next().unwrap_or(arrow.kind);
        let half = CHARACTER * name.len() as f64 / 2.0;
        let row = self.label_ends.iter().position(|end| *end <= x - half).unwrap_or_else(|| {
            self.label_ends.push(0.0);
            self.label_ends.len() - 1
        });
        self.label_ends[row] = x + half;
        let at = (x, bottom + 24.0 + LABEL_ROW * row as f64);
        self.body += &text(at, colour(arrow.kind), "text-anchor='middle'", name);
    }

    fn dot(&mut self, (x, y): (f64, f64), fill: &str) {
        self.body += &format!(
            "<circle cx='{x:.1}' cy='{y}' r='4.5' fill='{fill}' stroke='{INK}' stroke-width='1.5'/>\n"
        );
    }

    fn key(&mut self, y: f64, flight_ms: f64) {
        let middle = y - 4.0;
        self.dot((LEFT + 6.0, middle), "#fff");
        self.dot((LEFT + 106.0, middle), INK);
        self.body += &cross((LEFT + 206.0, middle));
        self.body += &format!(
            "<path d='M{} {middle}h26' stroke='{INK}' stroke-width='1.6' stroke-dasharray='5 3'/>\n\
             <path d='M{} {middle}v-4v8v-4h{FLIGHT}v-4v8' stroke='{INK}' fill='none'/>\n",
            LEFT + 264.0,
            LEFT + 354.0,
        );
        let flight = format!("{flight_ms} ms");
        let words = ["submitted", "answered", "lost", "retry", &flight];
        for (offset, word) in [16.0, 116.0, 216.0, 296.0, 360.0 + FLIGHT].into_iter().zip(words) {
            self.body += &text((LEFT + offset, y), INK, "", word);
        }
    }
}

fn lane(node: usize) -> f64 {
    TOP + LANE * node as f64
}

/// A question and its answer share a colour.
fn colour(kind: &str) -> &'static str {
    match kind {
        "prepare" | "promise" => "#b86e00",
        "accept" | "accepted" | "voted" => "#0072b2",
        "commit" => "#00815e",
        "probe" | "report" | "fetch" | "piece" => "#a24c8c",
        "reject" => RED,
        _ => "#59636e",
    }
}

fn cross((x, y): (f64, f64)) -> String {
    format!("<path d='M{x:.1} {y:.1}m-5 -5l10 10m0 -10l-10 10' stroke='{RED}' stroke-width='2.5'/>")
}

fn text((x, y): (f64, f64), colour: &str, attributes: &str, words: &str) -> String {
    format!("<text x='{x:.1}' y='{y:.1}' fill='{colour}' {attributes}>{}</text>\n", escape(words))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}
