//! The paths that a busy kernel takes when the pixels of a block read the centres of texels, or texels close together.

use ash::vk::{self, Filter, Format, ImageUsageFlags as Usage, SamplerAddressMode as Mode};
use fastrand::Rng;
use harness::{Binding, Graphics, Image, image_2d, sampler_info};

use crate::support::canvas::{Canvas, full_screen};
use crate::support::{in_child, instruction_sets, unvalidated_gpu};

const SIZE: u32 = 128;
/// Drawing the canvas so many times makes its kernel busy enough to be compiled again.
const REPEATS: usize = 20;

/// From the centre of a pixel to a position in texels: the rows of a matrix, each with its shift.
type Mapping = [[f32; 4]; 3];

/// Every position is a multiple of 1/256 of a texel, so a filter's weights are exact.
const MAPPINGS: [Mapping; 9] = [
    // At the image's own size: on the centres of texels, upside down, and between them along one axis and both.
    [[1.0, 0.0, -9.0, 0.0], [0.0, 1.0, -6.0, 0.0], [0.0, 0.0, 1.0, 0.0]],
    [[1.0, 0.0, 3.0, 0.0], [0.0, -1.0, 101.0, 0.0], [0.0, 0.0, 2.25, 0.0]],
    [[1.0, 0.0, -0.25, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 7.5, 0.0]],
    [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.75, 0.0], [0.125, 0.0, 0.0, 0.0]],
    [[0.0, -1.0, 70.375, 0.0], [1.0, 0.0, -2.125, 0.0], [0.0, 0.0625, 0.0, 0.0]],
    // Magnified and turned, and minified until the blocks only just fit a window, and then until none does.
    [[0.375, 0.125, -3.0, 0.0], [-0.125, 0.375, 5.0, 0.0], [0.0625, 0.03125, -1.0, 0.0]],
    [[0.75, 0.0, -20.0, 0.0], [0.0, 0.625, -8.0, 0.0], [0.25, -0.25, 4.0, 0.0]],
    [[2.0, 0.125, -30.25, 0.0], [0.0, 2.125, -60.0, 0.0], [0.0, 0.5, 0.0, 0.0]],
    [[5.0, 1.0, -300.25, 0.0], [-2.0, 3.5, 0.0, 0.0], [1.0, 1.0, 0.0, 0.0]],
];

fn from_srgb(encoded: f32) -> f32 {
    if encoded <= 0.04045 { encoded / 12.92 } else { ((encoded + 0.055) / 1.055).powf(2.4) }
}

/// Makes a random texel, as its bytes and its colour.
fn random_texel(format: Format, random: &mut Rng) -> (Vec<u8>, [f32; 4]) {
    let channels = match format {
        Format::R8_UNORM | Format::R32_SFLOAT => 1,
        Format::R8G8_UNORM | Format::R16G16_SFLOAT => 2,
        _ => 4,
    };
    let (mut bytes, mut color) = (Vec::new(), [0.0, 0.0, 0.0, 1.0]);
    for (channel, value) in color.iter_mut().enumerate().take(channels) {
        let level = random.u8(..);
        *value = f32::from(level) / 255.0;
        match format {
            Format::R32_SFLOAT | Format::R32G32B32A32_SFLOAT => bytes.extend(value.to_le_bytes()),
            Format::R16G16_SFLOAT | Format::R16G16B16A16_SFLOAT => {
                // The halves from one to two have this exponent, and steps of 1/1024.
                bytes.extend((0x3c00 + u16::from(level)).to_le_bytes());
                *value = 1.0 + f32::from(level) / 1024.0;
            }
            _ => bytes.push(level),
        }
        if format == Format::R8G8B8A8_SRGB && channel < 3 {
            *value = from_srgb(*value);
        }
    }
    (bytes, color)
}

/// An image of random texels, with the colours of its first two levels.
struct Texture {
    image: Image,
    extent: [i32; 3],
    levels: Vec<Vec<[f32; 4]>>,
}

impl Texture {
    fn new(canvas: &Canvas, format: Format, [width, height, depth]: [u32; 3], levels: u32) -> Self {
        let kind = if depth > 1 { vk::ImageType::TYPE_3D } else { vk::ImageType::TYPE_2D };
        let info = image_2d(format, [width, height], Usage::SAMPLED).image_type(kind).mip_levels(levels);
        let image = canvas.gpu.image(&info.extent(vk::Extent3D { width, height, depth }));
        let random = &mut Rng::with_seed(3);
        let fill = |level| {
            let vk::Extent3D { width, height, depth } = image.level_extent(level);
            // The rows of one corner are each of one colour, and so are the columns of the next, and all of a third.
            let texel = |index: u32| match [index % width, index / width % height] {
                // A placeholder has one colour. The last texel of a small image with an odd height keeps it from being one.
                _ if width.max(height) <= 4 => random_texel(
                    format,
                    &mut Rng::with_seed((index + 1 == width * height && height % 2 == 1).into()),
                ),
                [0..16, y @ 0..16] => random_texel(format, &mut Rng::with_seed(y.into())),
                [x @ 48..64, 0..16] => random_texel(format, &mut Rng::with_seed(x.into())),
                [0..20, 44..64] => random_texel(format, &mut Rng::with_seed(0)),
                _ => random_texel(format, random),
            };
            let (bytes, colors): (Vec<_>, _) = (0..width * height * depth).map(texel).unzip();
            canvas.gpu.upload(&image, level, &bytes.concat());
            colors
        };
        Texture {
            levels: (0..levels).map(fill).collect(),
            extent: [width, height, depth].map(|size| size as i32),
            image,
        }
    }

    fn texel(&self, level: usize, mode: Mode, place: [i32; 3]) -> [f32; 4] {
        let extent = self.extent.map(|size| (size >> level).max(1));
        let [x, y, z] = [0, 1, 2].map(|axis| match mode {
            Mode::REPEAT => place[axis].rem_euclid(extent[axis]),
            _ => place[axis].clamp(0, extent[axis] - 1),
        });
        let is_border = mode == Mode::CLAMP_TO_BORDER && [x, y] != place[..2];
        if is_border { [0.0; 4] } else { self.levels[level][((z * extent[1] + y) * extent[0] + x) as usize] }
    }

    /// Filters linearly at a position in the texels of the first level.
    fn filter(&self, level: usize, mode: Mode, position: [f32; 3]) -> [f32; 4] {
        let corner = position.map(|axis| axis / (1 << level) as f32 - 0.5);
        (0..8).fold([0.0; 4], |sum, tap| {
            let place = [0, 1, 2].map(|axis| corner[axis].floor() as i32 + (tap >> axis & 1));
            let weight: f32 = (0..3).map(|axis| 1.0 - (place[axis] as f32 - corner[axis]).abs()).product();
            let texel = self.texel(level, mode, place);
            [0, 1, 2, 3].map(|channel| sum[channel] + weight * texel[channel])
        })
    }
}

/// Fills a canvas of floats with a GLSL expression of `image` and `place` under each mapping, and holds every pixel to
/// `expected`. It gives a hash of them all.
fn check(
    canvas: &Canvas,
    (texture, mode): (&Texture, Mode),
    expression: &str,
    expected: impl Fn([f32; 3], [u32; 2]) -> [f32; 4],
) -> u32 {
    let graphics = full_screen(&format!(
        "layout(binding = 0) uniform sampler{}D images[1];
        #define image images[0]
        layout(push_constant) uniform Mapping {{ mat3x4 mapping; }};
        layout(location = 0) out vec4 result;
        void main() {{
            vec3 place = vec4(gl_FragCoord.xy, 1, 0) * mapping;
            result = {expression};
        }}",
        if texture.extent[2] > 1 { 3 } else { 2 }
    ));
    let sampler = sampler_info(Filter::LINEAR).address_mode_u(mode).address_mode_v(mode).address_mode_w(mode);
    let sets = vec![canvas.gpu.set(&[Binding::texture(&texture.image, canvas.gpu.sampler(&sampler))])];
    let pipeline = canvas.pipeline(&Graphics { sets, ..graphics });
    let draw = |mapping: &Mapping| {
        canvas.render(|commands| {
            commands.bind(&pipeline);
            commands.push(&pipeline, mapping);
            commands.draw(0..3, 0..1);
        })
    };
    (0..REPEATS).for_each(|_| draw(&MAPPINGS[0]));
    let mut hasher = crc32fast::Hasher::new();
    for mapping in &MAPPINGS {
        draw(mapping);
        let pixels: Vec<[f32; 4]> = canvas.gpu.download(&canvas.target.attachments[0], 0);
        for (pixel, found) in (0..).map(|index| [index % SIZE, index / SIZE]).zip(&pixels) {
            let [x, y] = pixel.map(|axis| axis as f32 + 0.5);
            let wanted = expected(mapping.map(|row| row[0] * x + row[1] * y + row[2]), pixel);
            let is_near = found.iter().zip(wanted).all(|(found, wanted)| (found - wanted).abs() < 2e-4);
            assert!(is_near, "{expression}, {mode:?}, {mapping:?}, {pixel:?}: {found:?} for {wanted:?}");
        }
        hasher.update(bytemuck::cast_slice(&pixels));
    }
    hasher.finalize()
}

fn float_canvas() -> Canvas {
    Canvas::on(unvalidated_gpu(), SIZE, |target| target.color = Format::R32G32B32A32_SFLOAT)
}

fn print_hashes() {
    const PLAIN: &str = "textureLod(image, place.xy / textureSize(image, 0), 0)";
    let canvas = &float_canvas();
    let plain = |format, extent, mode| {
        let texture = &Texture::new(canvas, format, extent, 1);
        print!("{:x} ", check(canvas, (texture, mode), PLAIN, |place, _| texture.filter(0, mode, place)));
    };
    plain(Format::R8_UNORM, [64, 32, 1], Mode::REPEAT);
    plain(Format::R8G8_UNORM, [32, 64, 1], Mode::CLAMP_TO_EDGE);
    plain(Format::R8G8B8A8_UNORM, [64, 64, 1], Mode::CLAMP_TO_BORDER);
    plain(Format::R8G8B8A8_UNORM, [64, 4, 1], Mode::CLAMP_TO_EDGE);
    plain(Format::R8G8B8A8_SRGB, [64, 64, 1], Mode::REPEAT);
    plain(Format::R8G8B8A8_SRGB, [4, 4, 1], Mode::REPEAT);
    plain(Format::R8G8B8A8_UNORM, [1, 2, 1], Mode::CLAMP_TO_EDGE);
    plain(Format::R8G8B8A8_UNORM, [2, 2, 1], Mode::CLAMP_TO_BORDER);
    plain(Format::R8G8B8A8_UNORM, [4, 3, 1], Mode::CLAMP_TO_EDGE);
    plain(Format::R16G16_SFLOAT, [2, 64, 1], Mode::REPEAT);
    plain(Format::R16G16B16A16_SFLOAT, [64, 64, 1], Mode::CLAMP_TO_BORDER);
    plain(Format::R32G32B32A32_SFLOAT, [64, 64, 1], Mode::CLAMP_TO_EDGE);

    for format in [Format::R8_UNORM, Format::R8G8_UNORM, Format::R32_SFLOAT] {
        let (texture, mode) = (&Texture::new(canvas, format, [32, 16, 8], 1), Mode::REPEAT);
        let expression = "textureLod(image, place / textureSize(image, 0), 0)";
        print!(
            "{:x} ",
            check(canvas, (texture, mode), expression, |place, _| texture.filter(0, mode, place))
        );
    }
    // The levels change inside blocks, so some have lanes that read another level, or no second one.
    for format in [Format::R8G8B8A8_UNORM, Format::R8G8B8A8_SRGB, Format::R16G16B16A16_SFLOAT] {
        let (texture, mode) = (&Texture::new(canvas, format, [64, 64, 1], 2), Mode::REPEAT);
        let expression = "textureLod(image, place.xy / 64, floor(gl_FragCoord.x / 9) / 4 - 1)";
        let hash = check(canvas, (texture, mode), expression, |place, [x, _]| {
            let share = ((x / 9) as f32 / 4.0 - 1.0).clamp(0.0, 1.0);
            let [fine, coarse] = [0, 1].map(|level| texture.filter(level, mode, place));
            [0, 1, 2, 3].map(|channel| fine[channel] + share * (coarse[channel] - fine[channel]))
        });
        print!("{hash:x} ");
    }
    for format in [Format::R8G8B8A8_UNORM, Format::R32G32B32A32_SFLOAT] {
        let (texture, mode) = (&Texture::new(canvas, format, [61, 64, 1], 1), Mode::CLAMP_TO_BORDER);
        let expression = "texelFetch(image, ivec2(floor(place.xy)), 0)";
        let fetch = |place: [f32; 3], _| texture.texel(0, mode, place.map(|axis| axis.floor() as i32));
        print!("{:x} ", check(canvas, (texture, mode), expression, fetch));
    }
}

#[test]
fn busy_kernels_filter_rightly_and_as_the_general_path_does() {
    let general = in_child(&[("LAPILLI_DISABLE", "fast-sampling")], print_hashes).stdout;
    // The interpreter would take half a minute, and the compiler's own tests hold the back ends to it.
    for isa in instruction_sets().into_iter().filter(|&isa| isa != "portable") {
        assert_eq!(in_child(&[("LAPILLI_ISA", isa)], print_hashes).stdout, general, "{isa}");
    }
}

#[test]
fn an_infinite_texel_with_no_weight_changes_nothing() {
    let canvas = &float_canvas();
    let mut texture = Texture::new(canvas, Format::R32_SFLOAT, [64, 64, 1], 1);
    // The even columns are finite, and only their centres are read.
    texture.levels[0].iter_mut().skip(1).step_by(2).for_each(|color| color[0] = f32::INFINITY);
    canvas.gpu.upload(&texture.image, 0, &Vec::from_iter(texture.levels[0].iter().map(|color| color[0])));
    texture.levels[0].iter_mut().skip(1).step_by(2).for_each(|color| color[0] = 0.0);
    let expression = "textureLod(image, vec2(2 * floor(place.x) + 0.5, place.y) / 64, 0)";
    check(canvas, (&texture, Mode::REPEAT), expression, |[x, y, z], _| {
        texture.filter(0, Mode::REPEAT, [2.0 * x.floor() + 0.5, y, z])
    });
}

#[test]
fn a_busy_kernel_reads_a_picked_image_in_many_places() {
    const TAPS: i32 = 40;
    let canvas = &float_canvas();
    let (texture, mode) =
        (&Texture::new(canvas, Format::R8G8B8A8_UNORM, [64, 64, 1], 1), Mode::CLAMP_TO_BORDER);
    // The index is zero, though the compiler cannot tell.
    let fetch =
        |tap| format!("texelFetch(images[int(mapping[0].w)], ivec2(floor(place.xy)) + ivec2({tap}, 0), 0)");
    let expression = Vec::from_iter((0..TAPS).map(fetch)).join(" + ");
    check(canvas, (texture, mode), &expression, |place, _| {
        let [x, y, z] = place.map(|axis| axis.floor() as i32);
        [0, 1, 2, 3]
            .map(|channel| (0..TAPS).map(|tap| texture.texel(0, mode, [x + tap, y, z])[channel]).sum())
    });
}
