//! Each test breaks one invariant of a well-formed function, and expects the verifier to name it.

use thin_vec::thin_vec;

use super::{Invariant, Phase, verify};
use crate::jit::ir::{
    Access, Binary, Compare, Convert, Function, Instruction, Label, Local, Node, Op, Owner, Region,
    Stability, Type, Value,
};

const ADDRESS: Value = Value(0);
const LANE: Value = Value(1);
const ONE: Value = Value(2);
const DECLARE: Value = Value(3);
const COUNTER: Value = Value(4);
const NEXT: Value = Value(5);
const DONE: Value = Value(6);
const RESULT: Value = Value(7);
const SET: Value = Value(8);
const CALL: Value = Value(9);
const LOAD: Value = Value(10);
const ELEMENT: Value = Value(11);
const VARYING: Value = Value(12);
const QUADS: Value = Value(13);
const EXIT: Label = Label(0);
const AGAIN: Label = Label(1);

fn jump(target: Label, arguments: &[Value]) -> Node {
    Node::Jump { target, arguments: arguments.into() }
}

fn pair(bytes: u8) -> Op {
    Op::Load(Access { bytes, count: 2, is_clustered: false }, Stability::Mutable, Owner::Driver)
}

/// A function in normal form that counts in a loop, and then uses a local, a call and memory.
fn well_formed() -> Function {
    let instructions: [(Op, Type, &[Value]); 14] = [
        (Op::Argument(0), Type::I64, &[]),
        (Op::LaneIndex, Type::I32, &[]),
        (Op::Constant(1), Type::I32, &[]),
        (Op::Declare(Local(0)), Type::Bool, &[]),
        (Op::Parameter, Type::I32, &[]),
        (Op::Binary(Binary::Add), Type::I32, &[COUNTER, ONE]),
        (Op::Compare(Compare::ULt), Type::Bool, &[LANE, NEXT]),
        (Op::Parameter, Type::I32, &[]),
        (Op::Set(Local(0)), Type::I32, &[ONE, RESULT]),
        (Op::Call(0, Local(0)), Type::Bool, &[ADDRESS]),
        (pair(4), Type::I32, &[ADDRESS, LANE, ONE]),
        (Op::Element(1), Type::I32, &[LOAD]),
        (Op::Convert(Convert::ZeroExtend), Type::I64, &[ELEMENT]),
        (Op::StoreQuads(0), Type::I32, &[LANE, ADDRESS, ADDRESS]),
    ];
    let leave = Node::If { condition: DONE, then: thin_vec![jump(EXIT, &[NEXT])], otherwise: Region::new() };
    let repeat = Node::Loop {
        label: AGAIN,
        parameters: thin_vec![COUNTER],
        initial: thin_vec![ONE],
        polled: false,
        body: thin_vec![Node::Instruction(NEXT), Node::Instruction(DONE), leave, jump(AGAIN, &[NEXT])],
    };
    let block = Node::Block { label: EXIT, results: thin_vec![RESULT], body: thin_vec![repeat] };
    let rest = [SET, LOAD, ELEMENT, VARYING, CALL, QUADS].map(Node::Instruction);
    Function {
        vectors: 1,
        name: "test".into(),
        lanes: 8,
        instructions: instructions
            .map(|(op, ty, operands)| Instruction { op, ty, operands: operands.into() })
            .into(),
        locals: vec![2],
        tables: Vec::new(),
        addresses: vec![0],
        labels: 2,
        body: [Node::Instruction(DECLARE), block].into_iter().chain(rest).collect(),
    }
}

fn block_body(function: &mut Function) -> &mut Region {
    let Node::Block { body, .. } = &mut function.body[1] else { panic!("the second node is the block") };
    body
}

fn loop_body(function: &mut Function) -> &mut Region {
    let Node::Loop { body, .. } = &mut block_body(function)[0] else { panic!("the block holds the loop") };
    body
}

fn verdict(phase: Phase, damage: fn(&mut Function)) -> Result<(), Invariant> {
    let mut function = well_formed();
    damage(&mut function);
    verify(&function, phase).map_err(|violation| violation.invariant)
}

/// Asserts that each damage breaks the invariant, in both phases unless it belongs to the normal form.
fn assert_refused(invariant: Invariant, damages: &[fn(&mut Function)]) {
    let is_of_normal_form = matches!(invariant, Invariant::Scope | Invariant::Loops | Invariant::Uniformity);
    for (index, &damage) in damages.iter().enumerate() {
        assert_eq!(verdict(Phase::Normal, damage), Err(invariant), "damage {index}");
        assert_eq!(verdict(Phase::Built, damage).is_ok(), is_of_normal_form, "damage {index}");
    }
}

#[test]
fn a_well_formed_function_is_accepted() {
    assert_eq!(verdict(Phase::Built, |_| {}), Ok(()));
    assert_eq!(verdict(Phase::Normal, |_| {}), Ok(()));
}

#[test]
fn an_index_of_nothing_is_refused() {
    assert_refused(
        Invariant::Indices,
        &[
            |function| function[NEXT].operands[1] = Value(99),
            |function| function.body.push(Node::Instruction(Value(99))),
            |function| function.labels = 1,
            |function| function.locals.clear(),
            |function| function.addresses.clear(),
            |function| function[ADDRESS].op = Op::HostAddress(1),
        ],
    );
}

#[test]
fn a_second_definition_is_refused() {
    assert_refused(
        Invariant::SingleDefinition,
        &[
            |function| function.body.push(Node::Instruction(LOAD)),
            |function| function.body.push(Node::Instruction(ONE)),
            |function| function.body.insert(0, Node::Instruction(RESULT)),
            |function| function[RESULT].op = Op::Ballot,
        ],
    );
}

#[test]
fn a_use_before_the_definition_is_refused() {
    assert_refused(
        Invariant::DefinitionBeforeUse,
        &[
            |function| loop_body(function).swap(0, 1),
            |function| function[NEXT].operands[1] = NEXT,
            |function| function[NEXT].operands[1] = RESULT,
            |function| function[LOAD].operands[1] = SET,
        ],
    );
}

#[test]
fn types_that_do_not_fit_are_refused() {
    assert_refused(
        Invariant::Types,
        &[
            |function| function[NEXT].operands[1] = ADDRESS,
            |function| function[NEXT].operands.push(ONE),
            |function| function[NEXT].op = Op::Binary(Binary::FAdd),
            |function| function[DONE].ty = Type::I32,
            |function| function[ONE].op = Op::Constant(1 << 32),
            |function| function[ADDRESS].op = Op::Argument(4),
            |function| function[LOAD].op = pair(2),
            |function| function[LOAD].operands[0] = LANE,
            |function| function[ELEMENT].op = Op::Element(2),
            |function| function[VARYING].op = Op::Convert(Convert::Bitcast),
            |function| function[QUADS].operands.truncate(2),
            |function| {
                function.body.push(Node::If { condition: ONE, then: Region::new(), otherwise: Region::new() })
            },
        ],
    );
}

#[test]
fn a_node_after_a_jump_is_refused() {
    assert_refused(Invariant::Regions, &[|function| loop_body(function).swap(2, 3)]);
}

#[test]
fn a_label_out_of_reach_or_bound_twice_is_refused() {
    assert_refused(
        Invariant::Labels,
        &[
            |function| function.body.push(jump(EXIT, &[ONE])),
            |function| {
                function.body.push(Node::Block { label: AGAIN, results: thin_vec![], body: Region::new() })
            },
        ],
    );
}

#[test]
fn arguments_that_do_not_fit_their_parameters_are_refused() {
    assert_refused(
        Invariant::Arguments,
        &[
            |function| loop_body(function)[3] = jump(AGAIN, &[]),
            |function| loop_body(function)[3] = jump(AGAIN, &[DONE]),
            |function| function[COUNTER].ty = Type::F32,
            |function| function[RESULT].ty = Type::F32,
            |function| block_body(function).clear(),
        ],
    );
}

#[test]
fn a_local_outside_its_declaration_is_refused() {
    assert_refused(
        Invariant::Locals,
        &[
            |function| drop(function.body.remove(0)),
            |function| {
                block_body(function).insert(0, Node::Instruction(DECLARE));
                function.body.remove(0);
            },
        ],
    );
}

#[test]
fn a_use_after_the_region_is_refused_in_normal_form() {
    assert_refused(
        Invariant::Scope,
        &[|function| function[SET].operands[1] = NEXT, |function| function[SET].operands[1] = COUNTER],
    );
}

#[test]
fn a_loop_without_one_final_back_jump_is_refused_in_normal_form() {
    assert_refused(
        Invariant::Loops,
        &[
            |function| loop_body(function)[3] = jump(EXIT, &[NEXT]),
            |function| {
                let then = thin_vec![jump(AGAIN, &[ONE])];
                loop_body(function).insert(2, Node::If { condition: DONE, then, otherwise: Region::new() });
            },
        ],
    );
}

#[test]
fn a_varying_context_or_quad_address_is_refused_in_normal_form() {
    assert_refused(
        Invariant::Uniformity,
        &[|function| function[CALL].operands[0] = VARYING, |function| function[QUADS].operands[2] = VARYING],
    );
}
