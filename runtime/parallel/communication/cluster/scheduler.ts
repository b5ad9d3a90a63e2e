/** Gives out the ranks and addresses, and tells everyone who has left or is lost. No tensor comes this way. */
import { CommunicationError } from '../../../core/errors.ts';
import { log } from '../../../core/log.ts';
import { type Link, listen } from './link.ts';
import { describeAbsent, inRankOrder } from './ranks.ts';
import { nameOfRank, type Settings } from './settings.ts';
import { Silence } from './silence.ts';
import { type Address, decodeNotice, LIMITS, MAX_REASON, type Notice } from './wire.ts';

/** How long the nodes get to hear that the job has failed, in milliseconds. */
const PARTING_TIME = 2000;

interface Node extends Address {
  readonly role: 'worker' | 'server';
  readonly id: string;
  readonly link: Link;
  readonly silence: Silence | undefined;
  key: string;
  state: 'ready' | 'running' | 'lost' | 'left';
}

class Scheduler {
  readonly #settings: Settings;
  readonly #finish: (failure?: string) => void;
  /** In the order of their ranks, once the job has started. */
  #nodes: Node[] = [];
  #starts = 0;
  #deadline: NodeJS.Timeout | undefined;
  #hasFailed = false;

  constructor(settings: Settings, finish: (failure?: string) => void) {
    this.#settings = settings;
    this.#finish = finish;
    this.#awaitEveryone();
  }

  accept(link: Link): void {
    let node: Node | undefined;
    link.onFrame = (frame) => {
      const notice = decodeNotice(frame);
      if (node) this.#hear(node, notice);
      else if (notice.kind === 'join') node = this.#admit(link, notice);
      else link.socket.destroy();
    };
    link.closed.then((cause) => node && this.#lose(node, cause));
  }

  #admit(link: Link, join: Notice<'join'>): Node | undefined {
    const { hasHeartbeat, nodeTimeout } = this.#settings;
    const { role, id, host, port, key } = join;
    const former = this.#nodes.find((node) => node.role === role && node.id === id);
    const objection = this.#objectionTo(join, former);
    if (objection) {
      log.warning(`the ${role} "${id}" is refused: ${objection}`);
      link.tell({ kind: 'abort', reason: `the scheduler refuses this ${role}: ${objection}` });
      link.end();
      return undefined;
    }
    const onSilence = () => this.#lose(node, `it has been silent for ${nodeTimeout} s (MS_NODE_TIMEOUT)`);
    const silence = hasHeartbeat ? new Silence(nodeTimeout, onSilence) : undefined;
    const node: Node = { role, id, host, port, key, link, silence, state: 'ready' };
    if (former) this.#lose(former, 'another process has joined under its MS_NODE_ID');
    this.#nodes[former ? this.#nodes.indexOf(former) : this.#nodes.length] = node;
    link.trust(LIMITS.stranger).tell({ kind: 'beat' });
    this.#startIfWhole();
    return node;
  }

  #objectionTo(join: Notice<'join'>, former: Node | undefined): string | undefined {
    const { workers, servers, recovers, rankTable } = this.#settings;
    if (join.workers !== workers || join.servers !== servers)
      return `the job has MS_WORKER_NUM=${workers} and MS_SERVER_NUM=${servers}, not ${join.workers} and ${join.servers}`;
    if (former) return recovers && join.role === 'worker' ? undefined : `MS_NODE_ID=${join.id} is taken`;
    const places = join.role === 'worker' ? rankTable?.filter((host) => host === join.host).length : undefined;
    if (places === this.#withRole('worker').filter(({ host }) => host === join.host).length)
      return `RANK_TABLE_FILE has ${places} ranks for the server_id ${join.host}`;
    const isFull = this.#withRole(join.role).length === (join.role === 'worker' ? workers : servers);
    return isFull ? `the job has all its ${join.role}s` : undefined;
  }

  #hear(node: Node, notice: Notice): void {
    if (node.state === 'lost' || node.state === 'left') return;
    node.silence?.break();
    if (notice.kind === 'beat') node.link.tell(notice);
    else if (notice.kind === 'abort') this.#fail(notice.reason);
    else if (notice.kind === 'leave') this.#release(node);
    else if (notice.kind === 'ready') {
      [node.key, node.state] = [notice.key, 'ready'];
      this.#startIfWhole();
    }
  }

  #withRole(role: Node['role']): Node[] {
    return this.#nodes.filter((node) => node.role === role);
  }

  #nameOf(node: Node): string {
    if (this.#starts) return nameOfRank(this.#nodes.indexOf(node), this.#settings);
    return `the ${node.role} with MS_NODE_ID=${node.id}`;
  }

  #tellAll(notice: Notice): void {
    for (const { link } of this.#nodes) link.tell(notice);
  }

  #awaitEveryone(): void {
    const { joinTimeout, workers, servers } = this.#settings;
    this.#deadline ??= setTimeout(() => {
      const absent = [
        ...describeAbsent(this.#withRole('worker'), workers, 'rank'),
        ...describeAbsent(this.#withRole('server'), servers, 'server'),
        ...this.#nodes.filter(({ state }) => state !== 'ready').map((node) => this.#nameOf(node)),
      ];
      this.#fail(`${absent.join(', ')} did not join within ${joinTimeout} s (MS_TOPO_TIMEOUT)`);
    }, 1000 * joinTimeout);
  }

  #startIfWhole(): void {
    const { workers, servers, rankTable } = this.#settings;
    const gone = this.#nodes.find(({ state }) => state === 'left');
    if (gone) this.#fail(`the job cannot recover, as ${this.#nameOf(gone)} has ended`);
    if (this.#nodes.filter(({ state }) => state === 'ready').length < workers + servers) return;
    clearTimeout(this.#deadline);
    this.#deadline = undefined;
    if (!this.#starts)
      this.#nodes = [...inRankOrder(this.#withRole('worker'), rankTable), ...inRankOrder(this.#withRole('server'))];
    const addresses = this.#nodes.map(({ host, port, key }) => ({ host, port, key }));
    for (const [rank, node] of this.#nodes.entries()) {
      node.state = 'running';
      node.link.tell({ kind: 'start', rank, addresses, recoveries: this.#starts });
    }
    this.#starts++;
    log.info(`the job has started, with ${workers} workers and ${servers} servers`);
  }

  #release(node: Node): void {
    node.state = 'left';
    node.silence?.ignore();
    node.link.end();
    this.#tellAll({ kind: 'left', rank: this.#nodes.indexOf(node) });
    if (this.#deadline) this.#startIfWhole();
    else if (!this.#hasFailed && this.#nodes.every(({ state }) => state === 'left')) this.#finish();
  }

  #lose(node: Node, cause: string): void {
    if (node.state === 'lost' || node.state === 'left') return;
    const reason = `${this.#nameOf(node)} is lost: ${cause}`.slice(0, MAX_REASON);
    node.state = 'lost';
    node.silence?.ignore();
    if (this.#settings.recovers && node.role === 'worker') {
      log.warning(`${reason}; waiting for it to be started again`);
      node.link.tell({ kind: 'abort', reason });
      this.#tellAll({ kind: 'lost', reason });
      this.#awaitEveryone();
    } else this.#fail(reason);
  }

  #fail(reason: string): void {
    if (this.#hasFailed) return;
    this.#hasFailed = true;
    this.#tellAll({ kind: 'abort', reason: reason.slice(0, MAX_REASON) });
    Promise.all(this.#nodes.map(({ link }) => link.end())).then(() => this.#finish(reason));
    setTimeout(() => this.#finish(reason), PARTING_TIME);
  }
}

/** Resolves when every node has left, and rejects if the job fails. */
export function schedule(settings: Settings): Promise<void> {
  return new Promise((resolve, reject) => {
    const scheduler = new Scheduler(settings, (failure) =>
      failure === undefined ? resolve() : reject(new CommunicationError(failure)),
    );
    const { schedulerHost, schedulerPort, credentials } = settings;
    listen(schedulerHost, schedulerPort, credentials, (link) => scheduler.accept(link)).catch(reject);
  });
}
