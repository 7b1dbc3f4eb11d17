<Account xmlns="http://hl7.org/fhir">
  <identifier>
    <type><coding><system value="http://terminology.hl7.org/CodeSystem/v2-0203"/><code value="AN"/></coding></type>
    <system value="https://klinikum.example/fall"/>
    <value value="0070"/>
  </identifier>
  <status value="active"/>
  <subject><reference value="Patient/p1"/></subject>
  <coverage>
    <extension url="https://klinikum.example/abrechnung">
      <extension url="art"><valueCoding><code value="DRG"/></valueCoding></extension>
      <extension url="anteil"><extension url="prozent"><valueDecimal value="100.00"/></extension></extension>
    </extension>
    <coverage><reference value="Coverage/gkv"/></coverage>
    <priority value="1"/>
  </coverage>
</Account>
