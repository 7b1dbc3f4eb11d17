<Bundle xmlns="http://hl7.org/fhir">
  <type value="message"/>
  <timestamp value="2026-02-03T08:15:00Z"/>
  <entry>
    <fullUrl value="urn:uuid:00000000-0000-4000-8000-000000000001"/>
    <resource>
      <MessageHeader>
        <id value="head"/>
        <eventUri value="urn:discharge"/>
        <source><endpoint value="urn:ward"/></source>
        <focus><reference value="urn:uuid:00000000-0000-4000-8000-000000000002"/></focus>
        <focus><reference value="urn:uuid:00000000-0000-4000-8000-000000000003"/></focus>
      </MessageHeader>
    </resource>
  </entry>
  <entry>
    <fullUrl value="urn:uuid:00000000-0000-4000-8000-000000000002"/>
    <resource>
      <Binary>
        <contentType value="application/x-recare-encrypted-data"/>
        <securityContext><reference value="Patient/p1"/></securityContext>
        <data value="q83v+/8AESIzRFVmd4iZqg=="/>
      </Binary>
    </resource>
  </entry>
  <entry>
    <fullUrl value="urn:uuid:00000000-0000-4000-8000-000000000003"/>
    <resource>
      <Binary><contentType value="application/octet-stream"/><data value="AP8+/wD/Pv8="/></Binary>
    </resource>
  </entry>
</Bundle>
