// Lists of names and networks, as the address guard and the proxy's bypass use them.
import ipaddr from 'ipaddr.js';

type Address = ipaddr.IPv4 | ipaddr.IPv6;

/** Host names (`*.` stands for any subdomain) and address ranges. */
export interface HostList {
  names: string[];
  ranges: [Address, number][];
}

/** An IPv4 address written as IPv6 comes back as IPv4. */
export function parseAddress(host: string): Address | undefined {
  const bare = host.replace(/^\[|\]$/g, '');
  return ipaddr.isValid(bare) ? ipaddr.process(bare) : undefined;
}

function canonicalName(host: string): string {
  return host.toLowerCase().replace(/\.$/, '');
}

export function parseHostList(entries: string[]): HostList | undefined {
  const list: HostList = { names: [], ranges: [] };
  for (const entry of entries) {
    const address = parseAddress(entry);
    if (address) list.ranges.push([address, address.kind() === 'ipv4' ? 32 : 128]);
    else if (ipaddr.isValidCIDR(entry)) list.ranges.push(ipaddr.parseCIDR(entry));
    else if (/^(\*?\.)?[\w-]+(\.[\w-]+)*\.?$/.test(entry)) list.names.push(canonicalName(entry).replace(/^\*/, ''));
    else return undefined;
  }
  return list;
}

export function listsHost({ names, ranges }: HostList, host: string): boolean {
  const address = parseAddress(host);
  if (address) return ranges.some((range) => range[0].kind() === address.kind() && address.match(range));
  const name = canonicalName(host);
  return names.some((listed) => (listed.startsWith('.') ? name.endsWith(listed) : name === listed));
}

export const LOOPBACK: HostList = {
  names: ['localhost'],
  ranges: [ipaddr.parseCIDR('127.0.0.0/8'), ipaddr.parseCIDR('::1/128')],
};
