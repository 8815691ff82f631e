//! Image operations out of line, for descriptors that are not known when a shader is compiled.
//!
//! The shader puts its operands in a local array and calls [`run`], which reads the keys of the descriptors, finds
//! or compiles the routine for them, and runs it on the array. It also notes the keys at the call's [`InlineCache`].

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use once_cell::sync::OnceCell;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::{BoundSampler, InlineCache, View};
use crate::jit::{self, Builder, Memory, Scratch, Stability, Type, Val};
use crate::kernel::texel::Color;
use crate::resource::{ImageDescriptor, SamplerDescriptor, SamplerKey, ViewKey};
use crate::spirv::environment::{ImageAction, ImageOperands, ImageType};

const OPERANDS: usize = 22;
/// The array holds the halves of the addresses of the view, the sampler and the inline cache, and then the operands. The
/// results take the place of the first operands.
const FIRST_OPERAND: usize = 6;

fn each_operand<'o, 'b>(
    operands: &'o mut ImageOperands<'b>,
) -> impl Iterator<Item = &'o mut Option<Val<'b>>> {
    let ImageOperands { coordinates, reference, lod, bias, min_lod, gradients, offset, sample, texel } =
        operands;
    let vectors = coordinates.iter_mut().chain(gradients.as_flattened_mut()).chain(offset).chain(texel);
    vectors.chain([reference, lod, bias, min_lod, sample])
}

/// An operation, apart from its descriptors and the values of its operands.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct RoutineShape {
    action: ImageAction,
    image_type: ImageType,
    operands: [Option<Type>; OPERANDS],
}

/// The routines of one device. The address tables of compiled shaders point into it, so it outlives them.
pub struct Routines {
    options: jit::Options,
    families: Mutex<FxHashMap<RoutineShape, Arc<Family>>>,
}

/// The routines of one shape, in lists that only grow, so that finding one takes no lock.
struct Family {
    shape: RoutineShape,
    options: jit::Options,
    lists: [OnceCell<Box<Routine>>; 16],
}

struct Routine {
    keys: (ViewKey, SamplerKey),
    program: jit::CompiledFunction,
    next: OnceCell<Box<Routine>>,
}

impl Routines {
    pub fn new(options: jit::Options) -> Self {
        Routines { options, families: Mutex::default() }
    }

    /// Emits a call. The addresses of the descriptors are uniform.
    pub(in crate::kernel) fn call<'b>(
        &self,
        action: ImageAction,
        image_type: ImageType,
        [view, sampler]: [Val<'b>; 2],
        cache: Option<&InlineCache>,
        mut operands: ImageOperands<'b>,
    ) -> Color<'b> {
        let builder = view.builder();
        let array = builder.local((FIRST_OPERAND + OPERANDS) as u32);
        let cache = cache.map_or_else(|| builder.constant(Type::I64, 0), |cache| builder.host_address(cache));
        for (index, half) in [view, sampler, cache].into_iter().flat_map(|one| [one, one >> 32]).enumerate() {
            builder.set(array, index, half.narrow());
        }
        let mut shape = RoutineShape { action, image_type, operands: [None; OPERANDS] };
        for (index, operand) in each_operand(&mut operands).enumerate() {
            if let Some(operand) = *operand {
                shape.operands[index] = Some(operand.ty());
                builder.set(array, FIRST_OPERAND + index, operand.bits());
            }
        }
        let new_family = || Arc::new(Family { shape, options: self.options, lists: Default::default() });
        let family =
            builder.host_address::<Family>(self.families.lock().entry(shape).or_insert_with(new_family));
        builder.call(run, family, array);
        let ty = super::result_type(action, image_type);
        std::array::from_fn(|index| builder.get(array, FIRST_OPERAND + index, Type::I32).bitcast(ty))
    }
}

impl Family {
    fn find(&self, keys: (ViewKey, SamplerKey)) -> &jit::CompiledFunction {
        let mut link = &self.lists[((keys.0.0 ^ keys.1.0).wrapping_mul(0x9e37_79b9) >> 28) as usize];
        loop {
            let routine = link.get_or_init(|| {
                Box::new(Routine { keys, program: self.compile(keys), next: OnceCell::new() })
            });
            if routine.keys == keys {
                return &routine.program;
            }
            link = &routine.next;
        }
    }

    /// The routine's arguments are the array, the view, the sampler and the mask of active lanes.
    fn compile(&self, (view_key, sampler_key): (ViewKey, SamplerKey)) -> jit::CompiledFunction {
        let RoutineShape { action, image_type, operands: types } = self.shape;
        let builder = Builder::new("image routine", self.options.isa.lanes());
        let array = Memory::unchecked(builder.argument(0), Stability::Mutable);
        let place =
            |index: usize| (builder.lane_index() + (FIRST_OPERAND + index) * builder.lanes() as usize) << 2;
        builder.when((builder.argument(3).narrow() >> builder.lane_index() & 1).ne(0), || {
            let mut operands = ImageOperands::default();
            for (index, operand) in each_operand(&mut operands).enumerate() {
                *operand = types[index].map(|ty| array.load(place(index), ty));
            }
            let view = View::new(builder.argument(1), view_key, image_type);
            let sampler = BoundSampler::new(builder.argument(2), sampler_key);
            let results = super::perform(&builder, action, image_type, view, Some(sampler), &operands);
            results.into_iter().enumerate().for_each(|(index, result)| array.store(place(index), &[result]));
        });
        jit::compile(builder.finish(), &self.options)
    }
}

/// # Safety
/// The arguments are those that [`Routines::call`] emits.
unsafe extern "C" fn run(family: u64, array: *mut u32, active: u32) {
    thread_local!(static SCRATCH: RefCell<Scratch> = RefCell::default());
    /// A routine has no loop that might not end.
    static NEVER_CANCELLED: AtomicU32 = AtomicU32::new(0);

    // A panic has printed its message, and cannot unwind through compiled code.
    // SAFETY: the family and the inline cache outlive the caller, and each active lane of the array holds the addresses of two live
    // descriptors. The routine stays inside the array and inside the view that it is compiled for.
    let _ = catch_unwind(AssertUnwindSafe(|| unsafe {
        let family = &*(family as *const Family);
        let (lanes, lane) = (family.options.isa.lanes() as usize, active.trailing_zeros() as usize);
        let word = |index: usize| u64::from(*array.add(index * lanes + lane));
        let [view, sampler, cache] = [0, 2, 4].map(|index| word(index) | word(index + 1) << 32);
        let keys = ((*(view as *const ImageDescriptor)).key, (*(sampler as *const SamplerDescriptor)).key);
        (cache as *const InlineCache).as_ref().inspect(|cache| cache.note(keys));
        let arguments = [array as u64, view, sampler, active.into()];
        SCRATCH.with_borrow_mut(|scratch| family.find(keys).run(arguments, scratch, &NEVER_CANCELLED));
    }));
}
