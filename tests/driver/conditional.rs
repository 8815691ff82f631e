//! Conditional rendering: what a word in a buffer turns off, and what it does not.

use ash::vk::{self, ConditionalRenderingFlagsEXT as Flags};
use harness::extensions::CONDITIONAL_RENDERING;
use harness::{Binding, Buffer, Commands, Gpu, Shader, command, vulkan};

use crate::support::canvas::{Canvas, flat};
use crate::support::geometry::rect_2d;
use crate::support::{BLUE, CLEAR, GREEN, RED, gpu_with, to_floats};

/// A word, the flags, and whether commands then run.
const CASES: [(u32, Flags, bool); 4] = [
    (0, Flags::empty(), false),
    (0x100, Flags::empty(), true),
    (0, Flags::INVERTED, true),
    (1 << 31, Flags::INVERTED, false),
];

/// The word is the second in its buffer, after one that says the opposite.
fn predicate(gpu: &Gpu, word: u32) -> Buffer {
    let usage = vk::BufferUsageFlags::CONDITIONAL_RENDERING_EXT | vk::BufferUsageFlags::TRANSFER_DST;
    gpu.buffer_for(usage, &[u32::from(word == 0), word])
}

fn conditionally(commands: &Commands, predicate: Buffer, flags: Flags, record: impl FnOnce()) {
    let info =
        vk::ConditionalRenderingBeginInfoEXT::default().buffer(predicate.handle).offset(4).flags(flags);
    command!(commands, ext::conditional_rendering::cmd_begin_conditional_rendering_ext(&info));
    record();
    command!(commands, ext::conditional_rendering::cmd_end_conditional_rendering_ext());
}

#[test]
fn draws_and_attachment_clears_are_skipped_but_state_is_still_set() {
    let canvas = Canvas::using(&[CONDITIONAL_RENDERING], 4);
    let (gpu, pipeline) = (&canvas.gpu, canvas.pipeline(&flat()));
    let columns =
        [(0, RED), (1, RED), (3, BLUE)].map(|(x, color)| canvas.rectangle([x, 0, x + 1, 4], 0.0, color));
    let clear = vk::ClearAttachment::default()
        .aspect_mask(vk::ImageAspectFlags::COLOR)
        .clear_value(vk::ClearValue { color: vk::ClearColorValue { float32: to_floats(GREEN) } });
    let area = vk::ClearRect::default().rect(rect_2d([2, 0, 3, 4])).layer_count(1);
    for (word, flags, runs) in CASES {
        canvas.render(|commands| {
            conditionally(commands, predicate(gpu, word), flags, || {
                commands.bind(&pipeline);
                commands.bind_vertices(0, gpu.buffer(&columns));
                commands.draw(0..6, 0..1);
                vulkan!(gpu.cmd_draw_indirect(commands.handle, gpu.buffer(&[6, 1, 6, 0]).handle, 0, 1, 0));
                vulkan!(gpu.cmd_clear_attachments(commands.handle, &[clear], &[area]));
            });
            commands.draw(12..18, 0..1);
        });
        canvas.expect(|x, _| if runs || x == 3 { [RED, RED, GREEN, BLUE][x as usize] } else { CLEAR });
    }
}

#[test]
fn dispatches_follow_a_word_written_in_the_same_submission_and_transfers_ignore_it() {
    let gpu = gpu_with(&[CONDITIONAL_RENDERING]);
    for (word, flags, runs) in CASES {
        let (results, predicate) = (gpu.buffer(&[0u32; 2]), predicate(&gpu, u32::from(word == 0)));
        let shader =
            Shader::compute("layout(binding = 0) buffer Results { uint ran; }; void main() { ran = 1; }");
        let pipeline = gpu.compute(shader, &[gpu.set(&[Binding::storage(results)])]);
        gpu.run(|commands| {
            vulkan!(gpu.cmd_fill_buffer(commands.handle, predicate.handle, 4, 4, word));
            commands.barrier();
            conditionally(commands, predicate, flags, || {
                commands.bind(&pipeline);
                commands.dispatch([1; 3]);
                vulkan!(gpu.cmd_fill_buffer(commands.handle, results.handle, 4, 4, 7));
            });
        });
        assert_eq!(gpu.read::<u32>(results), [u32::from(runs), 7], "{word:#x}, {flags:?}");
    }
}

#[test]
fn a_secondary_command_buffer_inherits_the_condition() {
    let canvas = Canvas::using(&[CONDITIONAL_RENDERING], 4);
    let (gpu, pipeline) = (&canvas.gpu, canvas.pipeline(&flat()));
    let mut inherited =
        vk::CommandBufferInheritanceConditionalRenderingInfoEXT::default().conditional_rendering_enable(true);
    let inheritance =
        vk::CommandBufferInheritanceInfo::default().render_pass(canvas.target.pass).push_next(&mut inherited);
    let flags = vk::CommandBufferUsageFlags::RENDER_PASS_CONTINUE;
    let begin = vk::CommandBufferBeginInfo::default().flags(flags).inheritance_info(&inheritance);
    let secondary = gpu.record_at(vk::CommandBufferLevel::SECONDARY, &begin, |commands| {
        canvas.draw(commands, &pipeline, &canvas.everything(0.0, RED));
    });
    for (word, flags, runs) in CASES {
        canvas.paint(&flat(), &canvas.everything(0.0, BLUE));
        gpu.run(|commands| {
            conditionally(commands, predicate(gpu, word), flags, || {
                commands.pass_with(vk::SubpassContents::SECONDARY_COMMAND_BUFFERS, &canvas.target, || {
                    vulkan!(gpu.cmd_execute_commands(commands.handle, &[secondary]));
                });
            });
        });
        // The pass's own clear takes no notice of the condition.
        canvas.expect(|_, _| if runs { RED } else { CLEAR });
    }
}
