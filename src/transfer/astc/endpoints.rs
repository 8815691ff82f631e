//! The colour endpoint modes: from a partition's values to its two colours.

use super::Endpoint;

pub fn value_count(mode: u32) -> u32 {
    mode / 4 * 2 + 2
}

/// Decodes the two endpoints of a partition from its colour values. The result is `None` for the HDR modes.
pub fn decode(mode: u32, values: &[u8]) -> Option<[Endpoint; 2]> {
    // A mode with no alpha has fewer values, and is opaque.
    let value = |index: usize| values.get(index).map_or(255, |&value| i32::from(value));
    let direct = |pair: usize| [value(2 * pair), value(2 * pair + 1)];
    let offset = |pair: usize| {
        let [base, extra] = direct(pair);
        let base = base >> 1 | extra & 0x80;
        [base, if 2 * pair < values.len() { base + (extra << 25 >> 26) } else { base }]
    };
    let grey = |level, alpha| [level, level, level, alpha];
    // Each channel's two ends.
    let mut channels: [[i32; 2]; 4] = match mode {
        0 | 4 => grey(direct(0), direct(1)),
        1 => {
            let base = value(0) >> 2 | value(1) & 0xc0;
            grey([base, base + (value(1) & 0x3f)], [255; 2])
        }
        5 => grey(offset(0), offset(1)),
        6 | 10 => {
            let scaled = |channel| [(value(channel) * value(3)) >> 8, value(channel)];
            [scaled(0), scaled(1), scaled(2), direct(2)]
        }
        8 | 12 => [0, 1, 2, 3].map(direct),
        9 | 13 => [0, 1, 2, 3].map(offset),
        _ => return None,
    };
    let darkens = channels[..3].iter().map(|[first, second]| second - first).sum::<i32>() < 0;
    if darkens && matches!(mode, 8 | 9 | 12 | 13) {
        // This order of the ends says that red and green are to be contracted toward blue.
        let blue = channels[2];
        for channel in &mut channels[..2] {
            *channel = [0, 1].map(|end| (channel[end] + blue[end]) >> 1);
        }
        channels.iter_mut().for_each(|channel| channel.reverse());
    }
    Some([0, 1].map(|end| channels.map(|channel| channel[end].clamp(0, 255) as u8)))
}
