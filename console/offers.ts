// Picks the actions that are worth a button. The broker takes more, such as a retry that a pause would thwart.
import type { Action, Summary } from '../src/operator/schemas.js';

export function offeredActions({ actions, status, health, unscheduled }: Summary): Action[] {
  const isPaused = health === 'paused' || actions.includes('resume') || 'no-token' in unscheduled;
  // Only its client can bind a websocket, and that brings the handshake.
  const isUnbound = health === 'unbound' || health === 'standby';
  const applies: Record<Action, boolean> = {
    retry: health === 'failing',
    handshake: status !== 'active' && !isPaused && !isUnbound,
    'set-aside': health === 'failing' || health === 'error',
    replay: status === 'active' && !isPaused && !isUnbound,
    pause: status !== 'off',
    resume: true,
    acknowledge: true,
  };
  return actions.filter((action) => applies[action]);
}
