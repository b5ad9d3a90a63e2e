/** What the graphs of a model share: names, primitives, weights and functions. */
import type { NDArray } from '../../../core/ndarray.ts';
import { joinTypes, spellTypes, type Types } from '../../../ops/composites/control.ts';
import type { Body } from '../../../ops/primitives/control.ts';
import type { NodeOf, Origin } from '../../../ops/primitives/index.ts';
import type { Draft } from '../../protobuf.ts';
import { KINDS, type NodeProto, type PrimitiveProto, REFERENCE, type TensorProto } from '../schema.ts';
import { type Attribute, encodeLiteral, encodeTensor, type Literal, tensorAbstract } from './literals.ts';

export const MAIN = 'main';

export type Settings = Readonly<Record<string, Literal>>;

export type NodeDraft = Omit<Draft<NodeProto>, 'scopedName'> & { readonly name: string; scopedName?: string };

/** A body as it is written for arguments of certain types. */
export interface Version {
  readonly name: string;
  readonly body: Body;
  readonly types: Types;
  /** That of the first call to it. */
  readonly origin: Origin | undefined;
}

export class Module {
  readonly primitives: Draft<PrimitiveProto>[] = [];
  readonly parameters: Draft<TensorProto>[] = [];
  /** They open the main graph, and functions use them from there. */
  readonly loads: NodeDraft[] = [];
  /** It grows while functions are written. */
  readonly functions: Version[] = [];
  /** The constant that stands for the state before any side effect. */
  readonly initialState: NodeDraft;
  /** Whether large constants become parameters, as they must where nothing else tells which are weights. */
  readonly promotesConstants: boolean;
  readonly #taken: Set<string>;
  readonly #primitiveNames = new Map<string, string>();
  readonly #loadNames = new Map<NDArray, string>();
  readonly #versions = new Map<Body, Version[]>();
  #count = 0;

  constructor(reserved: readonly string[], promotesConstants: boolean) {
    this.promotesConstants = promotesConstants;
    this.#taken = new Set(reserved);
    this.initialState = this.constant(MAIN, { type: KINDS.stateMonad });
  }

  /** A name that nothing else has. */
  fresh(prefix: string): string {
    const name = prefix + this.#count++;
    return this.#taken.has(name) ? this.fresh(prefix) : name;
  }

  /** The operator type of a node that applies this primitive. */
  primitive(operator: string, settings: Settings = {}): string {
    const key = JSON.stringify([operator, settings]);
    let name = this.#primitiveNames.get(key);
    if (!name) {
      name = this.fresh(`${operator}:`);
      const attributes = Object.entries(settings).map(([setting, value]) => ({
        name: setting,
        ...encodeLiteral(value),
      }));
      this.primitives.push({ name, opType: operator, attributes });
      this.#primitiveNames.set(key, name);
    }
    return REFERENCE + name;
  }

  constant(graph: string, value: Attribute): NodeDraft {
    const name = this.fresh(`${graph}:`);
    return { name, outputs: [name], opType: 'Constant', attributes: [{ name: 'value', ...value }] };
  }

  node(name: string, opType: string, inputs: readonly string[], abstract: Attribute | undefined): NodeDraft {
    const scopedName = this.fresh(`Default/${opType.slice(REFERENCE.length).split(':')[0]}-op`);
    return {
      name,
      outputs: [name],
      inputs,
      opType,
      scopedName,
      attributes: abstract && [{ name: 'shape', ...abstract }],
    };
  }

  /** Makes a parameter of a weight, and gives the name of its loaded value. */
  load(weight: NDArray, label?: string): string {
    const known = this.#loadNames.get(weight);
    if (known) return known;
    const [parameter, name] = [label ? `${MAIN}:${label}` : this.fresh(`${MAIN}:weight`), this.fresh(`${MAIN}:`)];
    this.parameters.push({ ...encodeTensor(weight), name: parameter, refKey: parameter.slice(MAIN.length + 1) });
    this.loads.push(
      this.node(name, this.primitive('Load'), [parameter, this.initialState.name], tensorAbstract(weight)),
    );
    this.#loadNames.set(weight, name);
    return name;
  }

  /** The name of the function for a body. One that recurs with ever new sizes gets a version that leaves them open. */
  functionFor(body: Body, types: Types, { attrs, origin }: NodeOf<'call'>): string {
    const versions = this.#versions.get(body) ?? [];
    const widen = (wide: Types, version: Version) => wide.map((type, i) => joinTypes(type, version.types[i]) ?? type);
    const wanted = attrs.recursive ? versions.reduce(widen, types) : types;
    const found = versions.find((version) => spellTypes(version.types) === spellTypes(wanted));
    if (found) return found.name;
    const version = { name: this.fresh('function'), body, types: wanted, origin };
    this.#versions.set(body, [...versions, version]);
    this.functions.push(version);
    return version.name;
  }
}
