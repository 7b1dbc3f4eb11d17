<Binary xmlns="http://hl7.org/fhir">
  <contentType value="application/x-recare-encrypted-data"/>
  <data value="q83v+/8AESIzRFVmd4iZqg=="/>
</Binary>
