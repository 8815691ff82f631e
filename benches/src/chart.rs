//! A bar chart of speeds, on a logarithmic axis.

const ROW: usize = 22;
/// Where a speed of one half lies, and how far each doubling reaches.
const LEFT: f64 = 130.0;
const DOUBLING: f64 = 70.0;

fn position(speed: f64) -> f64 {
    LEFT + DOUBLING * (speed.log2() + 1.0).clamp(0.0, 7.0)
}

/// Gives SVG, with a bar for each scene and its speed over the faster rival.
pub fn draw(bars: &[(&str, f64)]) -> String {
    let bottom = ROW * (bars.len() + 1);
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='680' height='{}' font-family='sans-serif' font-size='12'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='{LEFT}' y='14'>Speed over the faster rival</text>\n",
        bottom + ROW
    );
    for speed in [1, 2, 4, 8, 16, 32] {
        let (x, y) = (position(speed.into()), bottom + 15);
        svg += &format!(
            "<path d='M{x} {ROW}V{bottom}' stroke='#ccc'/><text x='{x}' y='{y}' text-anchor='middle'>{speed}x</text>\n"
        );
    }
    for (row, &(name, speed)) in (1..).zip(bars) {
        let (y, start, end) = (ROW * row + ROW / 2, position(1.0), position(speed));
        svg += &format!(
            "<text x='8' y='{y}' dy='4'>{name}</text><path d='M{start} {y}H{end:.1}' stroke='#b5532a' stroke-width='14'/>\
             <text x='{:.1}' y='{y}' dy='4'>{speed:.1}</text>\n",
            start.max(end) + 5.0
        );
    }
    svg + "</svg>\n"
}
