<Patient xmlns="http://hl7.org/fhir">
  <identifier>
    <type><coding><system value="http://terminology.hl7.org/CodeSystem/v2-0203"/><code value="MR"/></coding></type>
    <value value="0100234"/>
  </identifier>
  <birthDate value="1951-04"/>
  <managingOrganization>
    <identifier><system value="http://fhir.de/sid/arge-ik/iknr"/><value value="260000001"/></identifier>
  </managingOrganization>
</Patient>
