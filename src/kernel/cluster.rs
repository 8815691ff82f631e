//! The cluster culling kernel. The outputs of its workgroup are a [`Clusters`].
//!
//! An invocation may dispatch any number of clusters, so they go to a list that grows, through a call to Rust.

use super::Context;
use super::workgroup::{self, Invocation};
use crate::jit::ir::{Function, Local};
use crate::jit::{Builder, Type, Val};
use crate::spirv::environment::{Slot, Stage};

/// The shader's built-in outputs, in the order of their numbers in SPIR-V, after the cluster's place in primitive order.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Cluster {
    /// How many the invocation had dispatched before it.
    pub ordinal: u32,
    pub invocation: u32,
    pub index_count: u32,
    pub vertex_count: u32,
    pub instance_count: u32,
    pub first_index: u32,
    pub first_vertex: u32,
    pub vertex_offset: u32,
    pub first_instance: u32,
    pub id: u32,
}

const WORDS: usize = size_of::<Cluster>() / 4;
const FIRST_OUTPUT: u32 = std::mem::offset_of!(Cluster, index_count) as u32 / 4;

/// The clusters that one workgroup has dispatched.
pub struct Clusters {
    /// The lanes of the kernel that fills the list.
    pub lanes: usize,
    pub list: Vec<Cluster>,
    /// Some clusters are missing, for lack of memory.
    pub overflowed: bool,
}

/// Whether a shader with these outputs dispatches indexed draws.
pub fn is_indexed(outputs: &[Slot]) -> bool {
    outputs.iter().any(|slot| matches!(slot, Slot::User { component: 0, .. }))
}

pub fn build(context: Context<'_>, lanes: u32) -> Function {
    let builder = Builder::new("cluster culling", lanes);
    workgroup::emit(&builder, context, |invocation| {
        let cluster = builder.local(WORDS as u32);
        builder.set(cluster, 1, invocation.index);
        ClusterStage { builder: &builder, invocation, cluster }
    });
    builder.finish()
}

struct ClusterStage<'b> {
    builder: &'b Builder,
    invocation: Invocation<'b>,
    cluster: Local,
}

impl<'b> Stage<'b> for ClusterStage<'b> {
    fn load_input(&mut self, slot: Slot, vertex: Option<Val<'b>>, ty: Type) -> Val<'b> {
        self.invocation.load_input(slot, vertex, ty)
    }

    fn load_output(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Option<Val<'b>> {
        let Slot::User { component, .. } = slot else { return None };
        Some(self.builder.get(self.cluster, FIRST_OUTPUT + component, Type::I32).bitcast(ty))
    }

    fn store_output(&mut self, slot: Slot, _: Option<Val<'b>>, value: Val<'b>) {
        if let Slot::User { component, .. } = slot {
            self.builder.set(self.cluster, FIRST_OUTPUT + component, value.bits());
        }
    }

    fn workgroup_memory(&mut self) -> Option<Val<'b>> {
        self.invocation.workgroup_memory()
    }

    fn dispatch_cluster(&mut self) {
        self.builder.call(append, self.invocation.outputs().base, self.cluster);
        self.builder.set(self.cluster, 0, self.builder.get(self.cluster, 0, Type::I32) + 1);
    }
}

/// # Safety
/// The arguments are those that [`ClusterStage::dispatch_cluster`] emits.
unsafe extern "C" fn append(clusters: u64, words: *mut u32, active: u32) {
    // SAFETY: only the thread that runs the workgroup has its outputs.
    let clusters = unsafe { &mut *(clusters as *mut Clusters) };
    clusters.overflowed |= clusters.list.try_reserve(clusters.lanes).is_err();
    for lane in (0..clusters.lanes).filter(|lane| active >> lane & 1 != 0 && !clusters.overflowed) {
        // SAFETY: the local has these words in each lane.
        let words: [u32; WORDS] =
            std::array::from_fn(|word| unsafe { *words.add(word * clusters.lanes + lane) });
        clusters.list.push(bytemuck::cast(words));
    }
}
