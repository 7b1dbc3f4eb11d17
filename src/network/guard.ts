// The rules that keep a subscriber from aiming the broker at an internal service.
import ipaddr from 'ipaddr.js';
import { type HostList, listsHost, LOOPBACK, parseAddress } from '../config/host-list.js';

/** All public IPv6 lies here. Outside it are, among others, the old forms that wrap an IPv4 address. */
const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3');

export const NOT_PUBLIC =
  "The endpoint's address is not public. The operator can allow its host or network in BROKER_ALLOW_ENDPOINTS.";

/** Makes one of the broker's sentences about an endpoint speak of its token endpoint, which is reached alike. */
export function aboutTokenEndpoint(text: string): string {
  return text.replaceAll('The endpoint', 'The token endpoint');
}

export interface EndpointPolicy {
  allowed: HostList;
  allowHttp: boolean;
}

function isPublic(host: string): boolean {
  const address = parseAddress(host);
  return address?.range() === 'unicast' && (address.kind() === 'ipv4' || address.match(GLOBAL_IPV6));
}

/** Whether a connection to `address`, found under the name `host`, may be made. */
export function permitsAddress({ allowed }: EndpointPolicy, host: string, address: string): boolean {
  return isPublic(address) || listsHost(allowed, address) || listsHost(allowed, host);
}

/** What is wrong with an endpoint, as far as the URL itself shows. `URL` has already undone decimal and hex spellings. */
export function objectionTo(
  policy: EndpointPolicy,
  { protocol, username, password, hostname }: URL,
): string | undefined {
  if (protocol !== 'https:' && protocol !== 'http:') return 'The endpoint must be an https URL.';
  if (username + password !== '') return 'The endpoint must not contain credentials; put them in channel.header.';
  const objections = [];
  if (parseAddress(hostname) && !permitsAddress(policy, hostname, hostname)) objections.push(NOT_PUBLIC);
  if (protocol === 'http:' && !policy.allowHttp && !listsHost(LOOPBACK, hostname)) {
    objections.push('The endpoint must use https. The operator can allow plain http with BROKER_ALLOW_HTTP=true.');
  }
  return objections.length > 0 ? objections.join(' ') : undefined;
}
