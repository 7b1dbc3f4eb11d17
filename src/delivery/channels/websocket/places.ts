// Shares out a process's room for sockets, so that neither strangers nor one subscriber can take it all.
import { LIMITS } from './limits.js';

function countOf(groups: Iterable<string>): Map<string, number> {
  const counts = new Map<string, number>();
  for (const group of groups) counts.set(group, (counts.get(group) ?? 0) + 1);
  return counts;
}

export class Places<Socket> {
  /** Each with its address, oldest first. */
  private readonly waiting = new Map<Socket, string>();
  /** Each with the subscriber that bound it first. */
  private readonly bound = new Map<Socket, string>();

  get counts(): { waiting: number; bound: number } {
    return { waiting: this.waiting.size, bound: this.bound.size };
  }

  /**
   * A newcomer always gets a place, since a client binds within a round trip and a stranger never does. Returns the
   * socket that must leave for it, if one must: the oldest from the address that has the most.
   */
  enter(socket: Socket, address: string): Socket | undefined {
    this.waiting.set(socket, address);
    if (this.waiting.size <= LIMITS.waitingSockets) return undefined;
    const counts = countOf(this.waiting.values());
    const most = Math.max(...counts.values());
    const [oldest] = [...this.waiting].find(([, each]) => counts.get(each) === most) ?? [];
    if (oldest) this.leave(oldest);
    return oldest;
  }

  /** Whether the socket has, or now gets, a place among the bound ones. */
  promote(socket: Socket, owner: string): boolean {
    if (!this.waiting.has(socket)) return this.bound.has(socket);
    const owned = countOf(this.bound.values()).get(owner) ?? 0;
    if (this.bound.size >= LIMITS.boundSockets || owned >= LIMITS.boundSocketsPerOwner) return false;
    this.waiting.delete(socket);
    this.bound.set(socket, owner);
    return true;
  }

  leave(socket: Socket): void {
    this.waiting.delete(socket);
    this.bound.delete(socket);
  }
}
