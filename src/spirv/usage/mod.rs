//! What an entry point uses, learnt by translating it against an environment that takes notes.

mod notes;
mod transform_feedback;

use spirv::{ExecutionMode, StorageClass};

use crate::device::limits::SUBGROUP_SIZE;
use crate::jit::{self, Builder};
use crate::spirv::environment::{BindingPoint, Environment, Slot};
use crate::spirv::module::Module;
use crate::spirv::translate::{self, Purpose};
use crate::spirv::words::Model;
use crate::spirv::words::error::Error;
use notes::notes;
use transform_feedback::{CaptureLayout, CapturedWord};

/// What an entry point reads, writes and needs, which is all that the rest of the driver knows of it.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// The rough number of instructions of the IR that the shader becomes.
    pub size: usize,
    /// The slot of each input scalar that is read, with no repeats.
    pub inputs: Vec<Slot>,
    /// The slot of each output scalar that is written, with no repeats.
    pub outputs: Vec<Slot>,
    /// Whether the shader reads any of its own outputs.
    pub reads_outputs: bool,
    /// The descriptors that image operations reach by a constant index, with that index.
    pub images: Vec<(BindingPoint, u32)>,
    pub samplers: Vec<(BindingPoint, u32)>,
    /// Whether the shader has any operation on an image or a texel buffer.
    pub reaches_images: bool,
    /// Whether the shader has a store or an atomic to a buffer or an image.
    pub writes_memory: bool,
    pub has_subgroups: bool,
    pub discards: bool,
    pub has_barrier: bool,
    /// Whether an invocation may wait in a loop for what another writes.
    pub waits_in_loop: bool,
    /// Whether a subgroup may wait in a loop for another of its workgroup. Each must then run by itself, and yield.
    pub may_spin: bool,
    /// The entry point lists an input that is decorated `Sample`, or is `SampleId` or `SamplePosition`. That is
    /// static use, whether or not the input is loaded.
    pub per_sample: bool,
    pub workgroup_bytes: u32,
    /// The size of the task payload.
    pub payload_bytes: u32,
    /// Whether the payload's first word is `TaskCountNV`, which counts the mesh workgroups that the task launches.
    pub has_task_count: bool,
    /// The end of the block of push constants, or zero if none is used.
    pub push_constant_bytes: u32,
    /// The words of the largest ray payload or callable data that the shader sends or is sent.
    pub ray_payload_words: u32,
    /// Whether the shader traces rays through the pipeline, or executes callable shaders.
    pub calls_shaders: bool,
    /// The workgroup size, which is all ones in a stage that has no workgroups.
    pub local_size: [u32; 3],
    /// Whether each four lanes of a workgroup must be a square of local invocations.
    pub in_quads: bool,
    /// Whether the invocations of a workgroup take derivatives from each other.
    pub has_derivative_groups: bool,
    /// Each word that transform feedback captures, whether or not it is written.
    pub captures: Vec<CapturedWord>,
    /// The stride of each transform feedback buffer in bytes. It is zero for one that captures nothing.
    pub capture_strides: [u32; 4],
    pub early_fragment_tests: bool,
    pub reads_input_attachments: bool,
    pub interlock: Option<Interlock>,
}

/// What the fragments have in common whose critical sections exclude each other. They always run in primitive order.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Interlock {
    Sample,
    Pixel,
}

impl Interlock {
    fn of(module: &Module) -> Option<Self> {
        let modes = [
            (ExecutionMode::PixelInterlockOrderedEXT, Self::Pixel),
            (ExecutionMode::PixelInterlockUnorderedEXT, Self::Pixel),
            (ExecutionMode::SampleInterlockOrderedEXT, Self::Sample),
            (ExecutionMode::SampleInterlockUnorderedEXT, Self::Sample),
        ];
        modes.into_iter().find_map(|(mode, interlock)| module.mode(mode).map(|_| interlock))
    }
}

impl Usage {
    /// Whether an invocation can matter even if its outputs are thrown away.
    pub fn shows_every_invocation(&self) -> bool {
        self.writes_memory || self.has_subgroups
    }

    pub(super) fn of(module: &Module) -> Result<Usage, Error> {
        let builder = &Builder::dry_run();
        let (mut stage, mut resources) = notes(builder, module);
        let environment = Environment { stage: &mut stage, resources: &mut resources };
        let findings = translate::entry_point(module, builder, environment, Purpose::Check)?;
        let layout = CaptureLayout::of(module)?;
        let waits_in_loop = !findings.polled.is_empty() && waits_in_loop(module)?;
        let invocations = module.local_size().unwrap_or_default().into_iter().fold(1, u32::saturating_mul);
        Ok(Usage {
            size: builder.size(),
            per_sample: is_per_sample(module),
            waits_in_loop,
            may_spin: waits_in_loop && invocations > SUBGROUP_SIZE,
            has_derivative_groups: [
                ExecutionMode::DerivativeGroupQuadsKHR,
                ExecutionMode::DerivativeGroupLinearKHR,
            ]
            .into_iter()
            .any(|mode| module.mode(mode).is_some()),
            has_subgroups: module.has_subgroups,
            in_quads: module.mode(ExecutionMode::DerivativeGroupQuadsKHR).is_some(),
            captures: layout.captures,
            capture_strides: layout.strides,
            has_task_count: module.has_nv_model && module.model == Model::Task,
            reads_outputs: stage.reads_outputs,
            inputs: stage.inputs.list,
            outputs: stage.outputs.list,
            images: resources.images.list,
            samplers: resources.samplers.list,
            reaches_images: resources.reaches_images,
            reads_input_attachments: resources.reads_input_attachments,
            local_size: module
                .local_size()
                .ok_or(Error::of_module("its workgroup size is missing or zero"))?,
            early_fragment_tests: module.mode(ExecutionMode::EarlyFragmentTests).is_some(),
            interlock: Interlock::of(module),
            writes_memory: findings.writes_memory,
            discards: findings.discards,
            has_barrier: findings.has_barrier,
            workgroup_bytes: findings.workgroup_bytes,
            payload_bytes: findings.payload_bytes,
            ray_payload_words: findings.ray_payload_words,
            calls_shaders: findings.calls_shaders,
            push_constant_bytes: findings.push_constant_bytes,
        })
    }
}

/// Translates a shader that polls memory once more, and this time keeps the instructions, to follow what it polls.
fn waits_in_loop(module: &Module) -> Result<bool, Error> {
    if !module.model.has_workgroups() {
        return Ok(false);
    }
    let builder = Builder::new("polling", SUBGROUP_SIZE);
    let (mut stage, mut resources) = notes(&builder, module);
    let environment = Environment { stage: &mut stage, resources: &mut resources };
    let findings = translate::entry_point(module, &builder, environment, Purpose::Check)?;
    Ok(jit::may_spin(&builder.finish(), &findings.polled))
}

fn is_per_sample(module: &Module) -> bool {
    let inputs = module.variables().filter(|(_, variable)| variable.class == StorageClass::Input);
    inputs.flat_map(|(_, variable)| &variable.interface).any(|interface| interface.is_per_sample())
}
