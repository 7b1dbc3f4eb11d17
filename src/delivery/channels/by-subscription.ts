// The one place that picks a channel, by the subscription's `channel.type`.
import type { ChannelType } from '../../fhir/backport.js';
import type { Channel } from './channel.js';

export function channelBySubscription(channels: Record<ChannelType, Channel>): Channel {
  return {
    send: (to, message) => channels[to.definition.channelType].send(to, message),
    postponement: (to) => channels[to.definition.channelType].postponement?.(to),
  };
}
